"""An objective is a precoder, seen as the rates that it gives the users of an effective channel.

Users receive y = H_Bᴴ F s + n, with tr(F Fᴴ) = ξ on each subcarrier and unit noise. Their rates depend on
the effective channel H_B only through its Gram matrix G = H_Bᴴ H_B. All of it is in double precision.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

import torch
from jaxtyping import Complex128, Float64
from torch import Tensor

from beamsel.problem.objectives.catalog import OBJECTIVES, objective_name
from beamsel.problem.solution import Solution
from beamsel.tensors import Channels, chunks, from_decibels

PerUser = Float64[Tensor, "matrix user snr"]


class Received(NamedTuple):
    """Powers, over that of the noise."""

    signal: PerUser
    interference: PerUser

    @property
    def user_nats(self) -> PerUser:
        return (self.signal / (self.interference + 1)).log1p()

    @property
    def nats(self) -> Float64[Tensor, "matrix snr"]:
        return self.user_nats.sum(-2)

    def where(self, kept: Tensor, other: "Received") -> "Received":
        """These powers where `kept` [matrix, snr] holds, and the other's elsewhere."""
        return Received(*(torch.where(kept[:, None], *pair) for pair in zip(self, other, strict=True)))


class Objective(ABC):
    serves_all_or_none = False  # one user that cannot be separated takes every rate to 0

    def __repr__(self) -> str:
        """The same in every process, since labels are kept under it."""
        return f"{type(self).__name__}({vars(self)})"

    @abstractmethod
    def received(self, gram: Tensor, cross: Tensor | None, snr: Tensor) -> Received:
        """For Gram matrices [matrix, U, U] and all the SNRs ξ at once.

        The precoder is built from what the base station knows, Ĥ, so `gram` is Ĥ_Bᴴ Ĥ_B.
        `cross` is H_Bᴴ Ĥ_B, or None if Ĥ = H.
        """

    def rates(self, G: Complex128[Tensor, "*batch user user"], snr: float) -> Float64[Tensor, "*batch user"]:
        """Each user's rate in bit/s/Hz."""
        received = self.received(G.reshape(-1, *G.shape[-2:]), None, G.real.new_tensor([snr]))
        return received.user_nats.reshape(G.shape[:-1]) / math.log(2)

    def user_rates(
        self, H: Channels, solution: Solution, snr_db: Sequence[float], estimate: Channels | None = None
    ) -> Float64[Tensor, "sample snr user"]:
        """Means over the band. The precoder is built from any `estimate`, and the signal passes through H."""
        levels = sorted(set(snr_db))
        snr = from_decibels(levels, H.device)
        samples, subcarriers, _, users = H.shape
        width = max(solution.hardware.rf_chains, users * len(levels) // 2)

        def effective(channels: Channels, part: slice) -> Tensor:
            return solution[part].effective_channel(channels[part]).flatten(0, 1).to(torch.complex128)

        rates = []
        for part in chunks(samples, 16 * subcarriers * users * width, H.device):
            known = effective(H if estimate is None else estimate, part)
            cross = None if estimate is None else effective(H, part).mH @ known
            nats = self.received(known.mH @ known, cross, snr).user_nats
            rates.append(nats.unflatten(0, (-1, subcarriers)).mean(1).mT)
        order = torch.tensor([levels.index(level) for level in snr_db], device=H.device)
        return torch.cat(rates)[:, order] / math.log(2)

    def sum_rate(
        self, H: Channels, solution: Solution, snr_db: Sequence[float], estimate: Channels | None = None
    ) -> Float64[Tensor, "sample snr"]:
        return self.user_rates(H, solution, snr_db, estimate).sum(2)


def find_objective(given: object) -> Objective:
    module, name = OBJECTIVES[objective_name(given)].target.split(":")
    return getattr(import_module(f"beamsel.problem.objectives.{module}"), name)()
