"""The user's own estimator: `f(received, combiners)` from pilots, and `f(noisy)` under CSI noise."""

import inspect
import itertools
from typing import Any

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
from beamsel.plugins import Plugin, find_plugin, looks_like_numpy
from beamsel.tensors import Channels, as_tensor


def own_estimate(estimator: object, H: Channels, **measurement: Tensor) -> Channels:
    """Its result, checked, with the shape, type and device of H."""
    plugin = estimator if isinstance(estimator, Plugin) else find_plugin("the estimator", estimator)
    _check_signature(plugin, list(measurement))
    with torch.no_grad():
        result = as_tensor(_call(plugin, list(measurement.values())), "the estimator's result")
    if result.shape != H.shape:
        raise InputError(
            f"the estimator's result has shape {list(result.shape)}; "
            f"return the channels [sample, subcarrier, beam, user], here {list(H.shape)}"
        )
    estimate = result.detach().to(H.device, H.dtype).resolve_conj().contiguous()
    if not torch.view_as_real(estimate).isfinite().all():
        raise InputError("the estimator's result has entries that are NaN or infinite; return finite ones")
    return estimate


def _call(plugin: Plugin, tensors: list[Tensor]) -> Any:
    """With tensors or with NumPy arrays, whichever works. The likelier is tried first, on a copy."""
    if isinstance(module := plugin.value, nn.Module):
        device = next(itertools.chain(module.parameters(), module.buffers(), tensors)).device
        training = [layer for layer in module.modules() if layer.training]
        try:
            module.eval()
            return plugin.guarded(*(tensor.to(device) for tensor in tensors))
        finally:
            for layer in training:
                layer.training = True
    errors = []
    for as_numpy in (likelier := looks_like_numpy(plugin), not likelier):
        try:
            return plugin.guarded(
                *(each.cpu().numpy().copy() if as_numpy else each.clone() for each in tensors)
            )
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _check_signature(plugin: Plugin, arguments: list[str]) -> None:
    if inspect.isclass(plugin.value):
        raise InputError(f"the estimator {plugin.value.__name__} is a class; give an instance or a function")
    try:
        signature = inspect.signature(getattr(plugin.value, "forward", plugin.value))
        signature.bind(*arguments)
    except ValueError:  # compiled functions need not have one
        return
    except TypeError as error:
        raise InputError(
            f"the estimator takes ({', '.join(signature.parameters)}); it must take (received, combiners) "
            "with --pilots, and (noisy) with --csi-snr-db"
        ) from error
