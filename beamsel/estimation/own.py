"""The user's own estimator: `f(received, combiners)`, `f(powers, beams)` or `f(noisy)`."""

import inspect

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
from beamsel.plugins import Plugin, TensorOrArrayCall, find_plugin
from beamsel.tensors import Channels, as_tensor, device_of, evaluating


def own_estimate(estimator: object, H: Channels, **measurement: Tensor) -> Channels:
    """Its result, checked, with the shape, type and device of H."""
    plugin = estimator if isinstance(estimator, Plugin) else find_plugin("the estimator", estimator)
    _check_signature(plugin, list(measurement))
    is_module = isinstance(plugin.value, nn.Module)
    tensors = [each.to(device_of(plugin.value, each)) for each in measurement.values()]
    with evaluating(plugin.value):
        result = as_tensor(TensorOrArrayCall(plugin, is_module)("failed", tensors), "the estimator's result")
    if result.shape != H.shape:
        raise InputError(
            f"the estimator's result has shape {list(result.shape)}; "
            f"return the channels [sample, subcarrier, beam, user], here {list(H.shape)}"
        )
    estimate = result.detach().to(H.device, H.dtype).resolve_conj().contiguous()
    if not torch.view_as_real(estimate).isfinite().all():
        raise InputError("the estimator's result has entries that are NaN or infinite; return finite ones")
    return estimate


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
            "with --pilots, (powers, beams) with --rsrp-beams, and (noisy) with --csi-snr-db"
        ) from error
