"""What a method returns: a setting of the analog front end, for each sample of a batch.

Each front end is a subclass. A solution never holds its own score.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from beamsel.errors import InputError
from beamsel.tensors import Beams, Channels, as_beams, take_beams


class Hardware(NamedTuple):
    """The parts that draw power."""

    rf_chains: int
    switches: int = 0


@dataclass(frozen=True)
class Solution(ABC):
    """Every tensor field has the sample as its first axis."""

    @property
    @abstractmethod
    def analog(self) -> Tensor:
        """The analog matrix in beamspace, [sample, 1 or subcarrier, beam, rf_chain]."""

    @property
    @abstractmethod
    def hardware(self) -> Hardware: ...

    @abstractmethod
    def effective_channel(self, H: Channels) -> Tensor:
        """What the precoder sees, [sample, subcarrier, rf_chain, user]. Its power is what is radiated."""

    @abstractmethod
    def checked(self, H: Channels, rf_chains: int | None, owner: str, first_sample: int = 0) -> Self:
        """A copy on H's device, once it is known to fit H and to need no hardware that it lacks."""

    def __getitem__(self, samples: slice) -> Self:
        return replace(self, **{name: values[samples] for name, values in self.tensors().items()})

    def tensors(self) -> dict[str, Tensor]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}

    @classmethod
    def cat(cls, batches: Sequence[Self]) -> Self:
        names = batches[0].tensors()
        return replace(batches[0], **{name: torch.cat([getattr(b, name) for b in batches]) for name in names})


@dataclass(frozen=True)
class Selection(Solution):
    """A switch connects each RF chain to one beam of the lens."""

    beams: Beams
    antennas: int

    @property
    def analog(self) -> Tensor:
        return torch.nn.functional.one_hot(self.beams, self.antennas).mT[:, None].to(torch.complex64)

    @property
    def hardware(self) -> Hardware:
        return Hardware(self.beams.shape[1], switches=self.beams.shape[1])

    def effective_channel(self, H: Channels) -> Tensor:
        return take_beams(H, self.beams)

    def checked(self, H: Channels, rf_chains: int | None, owner: str, first_sample: int = 0) -> Self:
        beams = as_beams(self.beams, H, owner, first_sample)
        if rf_chains not in (None, beams.shape[1]):
            raise InputError(f"{owner} has {beams.shape[1]} beams; give exactly rf_chains = {rf_chains}")
        return replace(self, beams=beams.clone(), antennas=H.shape[2])


@dataclass(frozen=True)
class Certificate(Selection):
    """A selection with a proof that lower ≤ the best possible sum-rate ≤ upper, at the design SNR."""

    lower: Tensor  # float64 [S], the sum-rate of `beams` in bit/s/Hz
    upper: Tensor  # float64 [S], which no set exceeds
    closed: Tensor  # bool [S]: upper is within the tolerance of lower; False if the budget ended first
    nodes: Tensor  # int64 [S], the part of the budget used


@dataclass(frozen=True)
class FullyDigital(Solution):
    """An RF chain for every antenna."""

    antennas: int

    @property
    def analog(self) -> Tensor:
        return torch.eye(self.antennas, dtype=torch.complex64)[None, None]

    @property
    def hardware(self) -> Hardware:
        return Hardware(self.antennas)

    def effective_channel(self, H: Channels) -> Tensor:
        return H

    def checked(self, H: Channels, rf_chains: int | None, owner: str, first_sample: int = 0) -> Self:
        if rf_chains not in (None, H.shape[2]):
            raise InputError(f"{owner} is fully digital; use at most rf_chains = {rf_chains}")
        return replace(self, antennas=H.shape[2])
