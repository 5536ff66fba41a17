"""A user's own function or module of (H, rf_chains), in torch or NumPy, as a selector."""

import contextlib
import hashlib
import inspect
import itertools
import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import nn

from beamsel.errors import InputError, warn
from beamsel.methods.neural.own_model import evaluating
from beamsel.plugins import Plugin, looks_like_numpy, takes_snr
from beamsel.problem.problem import Task
from beamsel.streams import sample_generator
from beamsel.tensors import Channels

_CHANGED_BY_TRAINING = (nn.modules.dropout._DropoutNd, nn.modules.batchnorm._BatchNorm)


class OwnMethod:
    def __init__(self, plugin: Plugin) -> None:
        self.plugin, function = plugin, plugin.value
        if isinstance(function, type) and issubclass(function, nn.Module):
            raise InputError(
                f"{plugin.owner} is a class with no weights; "
                "give it as FILE.py:CLASS@WEIGHTS.pt, or pass a trained instance"
            )
        owners = (function, getattr(function, "func", None), getattr(function, "__self__", None))
        self.module = next((each for each in owners if isinstance(each, nn.Module)), None)
        self._takes_snr = takes_snr(plugin.owner, function.forward if function is self.module else function)
        self._takes_numpy = self.module is None and looks_like_numpy(plugin)
        self._has_run = False

    @property
    def sha256(self) -> str | None:
        """Changes with the code and with a module's weights, so that a resumed run notices."""
        if self.plugin.module is not None:
            return self.plugin.sha256
        digest = hashlib.sha256()
        with contextlib.suppress(OSError, TypeError):  # typed at a prompt, or compiled
            code = self.plugin.value if self.module is None else type(self.module)
            digest.update(inspect.getsource(code).encode())
        for values in self.module.parameters() if self.module is not None else ():
            if not nn.parameter.is_lazy(values):
                digest.update(values.detach().cpu().reshape(-1).view(torch.uint8).numpy().data)
        return digest.hexdigest()

    @contextlib.contextmanager
    def prepared(self, H: Channels, task: Task) -> Iterator[Channels]:
        """Gives the method's own copy of H, where its weights are. What surrounds a call is not timed."""
        with _seeded(task, H.device), contextlib.ExitStack() as stack:
            device = H.device
            if self.module is not None:
                stack.enter_context(evaluating(self.module))
                device = next(itertools.chain(self.module.parameters(), self.module.buffers(), [H])).device
            elif not self._has_run:
                stack.enter_context(_watching_for_training_mode(self.plugin.owner))
            yield H.to(device, copy=True)

    def __call__(self, H: Channels, task: Task) -> Any:
        """The first call finds out whether the function takes a tensor or an array, by trying both."""
        attempts = [self._takes_numpy] if self._has_run else [self._takes_numpy, not self._takes_numpy]
        errors: list[BaseException] = []
        for as_numpy in attempts:
            channels = H if self._has_run else H.clone()
            try:
                result = self.plugin.value(
                    channels.cpu().numpy() if as_numpy else channels,
                    task.rf_chains,
                    **({"snr_db": task.snr_db} if self._takes_snr else {}),
                )
            except (Exception, SystemExit) as error:
                errors.append(error)
            else:
                self._takes_numpy, self._has_run = as_numpy, True
                return result
        samples = f"samples {task.first_sample} to {task.first_sample + len(H) - 1}"
        raise self.plugin.failure(
            f"failed on {samples}, with H of shape {list(H.shape)}", errors[0]
        ) from errors[0]


@contextlib.contextmanager
def _seeded(task: Task, device: torch.device) -> Iterator[None]:
    """Random draws repeat when a run is resumed or sharded, and the caller's generators are put back."""
    seed = int(sample_generator(task.seed, "test", "plugin", task.first_sample).integers(2**32))
    python_state, numpy_state = random.getstate(), np.random.get_state()
    gpus = [device] if device.type == "cuda" else []
    try:
        with torch.random.fork_rng(gpus):
            random.seed(seed)
            np.random.seed(seed)
            torch.default_generator.manual_seed(seed)
            for gpu in gpus:
                torch.cuda.default_generators[gpu.index].manual_seed(seed)
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)


@contextlib.contextmanager
def _watching_for_training_mode(owner: str) -> Iterator[None]:
    """A module inside a function is out of reach, but it can be seen as it runs."""
    layers: set[str] = set()

    def watch(layer: nn.Module, _: object) -> None:
        if layer.training and isinstance(layer, _CHANGED_BY_TRAINING):
            layers.add(type(layer).__name__)

    with nn.modules.module.register_module_forward_pre_hook(watch):
        yield
    if layers:
        warn(
            f"{owner} runs {' and '.join(sorted(layers))} in training mode, which lowers its rate; "
            "call .eval() on its network, or pass the network itself as the method"
        )
