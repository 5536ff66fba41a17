"""A user's own function or module of (H, rf_chains), in torch or NumPy, as a method."""

import contextlib
import hashlib
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from beamsel.errors import InputError, warn
from beamsel.methods.method import Method, clock, count_parameters
from beamsel.methods.neural.own_model import trained_on
from beamsel.methods.neural.weights import Weights
from beamsel.plugins import Plugin, TensorOrArrayCall, code_sha256, source_of, takes_snr
from beamsel.problem.front_ends import FRONT_ENDS
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Hardware, Selection, Solution
from beamsel.streams import sample_generator
from beamsel.system import System
from beamsel.tensors import Beams, Channels, as_beams, as_tensor, device_of, evaluating

_CHANGED_BY_TRAINING = (nn.modules.dropout._DropoutNd, nn.modules.batchnorm._BatchNorm)


class OwnMethod(Method):
    def __init__(self, plugin: Plugin, weights: Weights | None = None) -> None:
        """`weights` are those that were loaded into it from a file."""
        self.plugin, self._weights, function = plugin, weights, plugin.value
        is_class = isinstance(function, type) and issubclass(function, nn.Module)
        if is_class or (plugin.is_new_instance and isinstance(function, nn.Module) and weights is None):
            raise InputError(
                f"{plugin.owner} is a class with no weights; "
                "give it as FILE.py:CLASS@WEIGHTS.pt, or pass a trained instance"
            )
        owners = (function, getattr(function, "func", None), getattr(function, "__self__", None))
        self.module = next((each for each in owners if isinstance(each, nn.Module)), None)
        self._takes_snr = takes_snr(plugin.owner, function.forward if function is self.module else function)
        self._call = TensorOrArrayCall(plugin, only_tensors=self.module is not None)
        self._hardware: dict[System, Hardware] = {}

    def solve(self, H: Channels, problem: Problem) -> Solution:
        return self.timed(H, problem)[0]

    def timed(self, H: Channels, problem: Problem) -> tuple[Solution, float]:
        """The call alone is timed."""
        samples = f"samples {problem.first_sample} to {problem.first_sample + len(H) - 1}"
        failed = f"failed on {samples}, with H of shape {list(H.shape)}"
        keywords = {"snr_db": problem.snr_db} if self._takes_snr else {}
        with self._prepared(H, problem) as given:
            start = clock(H.device)
            result = self._call(failed, [given], problem.rf_chains, **keywords)
            seconds = clock(H.device) - start
        solution = _as_solution(result, H, problem, self.plugin.owner)
        built = self._hardware.setdefault(problem.system, solution.hardware)
        if solution.hardware != built:
            raise InputError(
                f"{self.plugin.owner} needs {solution.hardware} from sample {problem.first_sample}, but "
                f"{built} before; return the same parts for all samples, and leave spare ones idle"
            )
        return solution, seconds

    @property
    def sha256(self) -> str | None:
        """Changes with the code, its bound arguments and its weights, so that a resumed run notices."""
        code = self.plugin.sha256 if self.plugin.module is not None else self._object_sha256()
        return f"{code} {self._weights.sha256}" if self._weights else code

    @property
    def trained_on(self) -> Sequence[str]:
        return trained_on(self.module)

    @property
    def parameters(self) -> int | None:
        return None if self.module is None else count_parameters(self.module)

    def _object_sha256(self) -> str:
        code = code_sha256(self.plugin.value).split()
        if self.module is not None:
            digest = hashlib.sha256(source_of(type(self.module)).encode())
            for values in self.module.parameters():
                if not nn.parameter.is_lazy(values):
                    digest.update(values.detach().cpu().reshape(-1).view(torch.uint8).numpy().data)
            code[0] = digest.hexdigest()
        return " ".join(code)

    @contextlib.contextmanager
    def _prepared(self, H: Channels, problem: Problem) -> Iterator[Channels]:
        """Gives the method its own copy of H, where its weights are."""
        with _seeded(problem, H.device), contextlib.ExitStack() as stack:
            if self.module is not None:
                stack.enter_context(evaluating(self.module))
            elif not self._call.has_run:
                stack.enter_context(_watching_for_training_mode(self.plugin.owner))
            yield H.to(device_of(self.module, H), copy=True)


def _as_solution(result: Any, H: Channels, problem: Problem, owner: str) -> Solution:
    if isinstance(result, Selection):
        result = result.beams  # a bound is never taken on trust
    if not isinstance(result, Solution):
        return Selection(_as_beams(result, H, problem, owner), H.shape[2])
    if type(result) not in FRONT_ENDS.values():  # a subclass could claim any channel
        raise InputError(
            f"{owner} returned a {type(result).__name__}, which beamsel cannot check; "
            "return beams, a beamsel.LensShifters or a beamsel.PhasedArray"
        )
    with torch.no_grad():
        return result.checked(H, problem.system, owner, problem.first_sample)


def _as_beams(values: Any, H: Channels, problem: Problem, owner: str) -> Beams:
    """From beams or scores, as a tensor, an array or a list of rows."""

    def require_count(count: int, sample: int) -> None:
        if count != problem.rf_chains:
            raise InputError(
                f"{owner}: sample {problem.first_sample + sample} has {count} beams; return exactly "
                f"rf_chains = {problem.rf_chains}, or a floating-point score for each of the "
                f"{H.shape[2]} beams"
            )

    if values is None:
        raise InputError(f"{owner} returned nothing; return beams of shape [samples, rf_chains]")
    if isinstance(values, list | tuple) and len(values) == len(H):
        # A loop over samples gives lists, arrays or tensors, perhaps of unequal length.
        values = [row.tolist() if hasattr(row, "tolist") else row for row in values]
        lengths = [len(row) for row in values if isinstance(row, list | tuple | range)]
        if len(set(lengths)) > 1:
            for sample, length in enumerate(lengths):
                require_count(length, sample)
    result = as_tensor(values, f"the result of {owner}")
    if result.shape == (len(H), H.shape[2]) and result.is_floating_point():
        return _highest(result.detach(), problem, owner).to(H.device)
    if result.ndim == 2 and len(result) == len(H):
        require_count(result.shape[1], 0)
    return as_beams(result, H, owner, problem.first_sample).clone()


def _highest(scores: Tensor, problem: Problem, owner: str) -> Beams:
    if scores.isnan().any():
        sample = problem.first_sample + int(scores.isnan().nonzero()[0, 0])
        raise InputError(f"{owner}: sample {sample} has a score of NaN; return numbers")
    return scores.argsort(dim=1, descending=True, stable=True)[:, : problem.rf_chains].sort().values


@contextlib.contextmanager
def _seeded(problem: Problem, device: torch.device) -> Iterator[None]:
    """Random draws repeat when a run is resumed or sharded, and the caller's generators are put back."""
    seed = int(sample_generator(problem.seed, "test", "plugin", problem.first_sample).integers(2**32))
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
