"""A user's own function of (G, snr), in torch or NumPy, as an objective."""

from typing import Any

import torch
from torch import Tensor

from beamsel.errors import InputError
from beamsel.plugins import PYTHON_OBJECT, Plugin, TensorOrArrayCall, code_sha256
from beamsel.problem.objective import Gram, Objective, find_objective, ridged
from beamsel.tensors import as_tensor


class NoGradientError(InputError):
    """The searches go on without one."""


class OwnObjective(Objective):
    def __init__(self, plugin: Plugin) -> None:
        self.plugin = plugin
        self._call = TensorOrArrayCall(plugin)

    @property
    def target(self) -> str:
        return self.plugin.target

    @property
    def sha256(self) -> str:
        return self.plugin.sha256 or code_sha256(self.plugin.value)

    @property
    def _given(self) -> object:
        return self.plugin.value if self.target == PYTHON_OBJECT else self.target

    def __repr__(self) -> str:
        return f"{self.target} {self.sha256}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnObjective) and self._given == other._given

    __hash__ = Objective.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return find_objective, (self._given,)  # a module cannot be pickled, so another process imports it

    def rates(self, G: Gram, snr: float) -> Tensor:
        owner = self.plugin.owner
        matrices = G.reshape(-1, *G.shape[-2:])
        failed = f"failed on (G, snr), with G of shape {list(matrices.shape)} and snr = {snr:g}"
        rates = as_tensor(self._call(failed, [matrices.clone()], snr), f"the result of {owner}").to(G.device)
        if rates.shape != matrices.shape[:-1] or rates.is_complex():
            raise InputError(
                f"{owner} returned {rates.dtype} of shape {list(rates.shape)} for G of shape "
                f"{list(matrices.shape)}; return a real rate for each user, {list(matrices.shape[:-1])}"
            )
        if not rates.isfinite().all():
            raise InputError(
                f"{owner} returned NaN or infinity at snr = {snr:g}; return finite rates at every SNR, "
                "also where G is singular"
            )
        return rates.double().reshape(G.shape[:-1])

    def surrogate(self, G: Gram, snr: float) -> Tensor:
        G = ridged(G)
        if not G.requires_grad:
            return self.rates(G, snr).sum(-1)
        G.register_hook(lambda slope: torch.where(slope.isfinite(), slope, 0))  # as that of √x at 0
        try:
            rates = self.rates(G, snr)
        except InputError:
            rates = self.rates(G.detach(), snr)  # raises again, unless the gradient was the cause
        if not rates.requires_grad:
            raise NoGradientError(
                f"{self.plugin.owner} has no gradient in G; write it in differentiable torch operations, "
                "or use a method that needs none, such as multistart"
            )
        return rates.sum(-1)
