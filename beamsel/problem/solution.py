"""What a method returns: a setting of the analog front end, for each sample of a batch.

Each front end is a subclass. A solution never holds its own score.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from beamsel.errors import InputError
from beamsel.system import System
from beamsel.tensors import Beams, Channels, as_beams, as_tensor, take_beams


class Hardware(NamedTuple):
    """The parts that draw power: all that are built, whether or not a sample uses them."""

    rf_chains: int
    switches: int = 0
    shifters: int = 0
    delay_lines: int = 0


@dataclass(frozen=True)
class Solution(ABC):
    """Every tensor field has the sample as its first axis. The other fields are plain JSON values."""

    @property
    @abstractmethod
    def analog(self) -> Tensor:
        """The analog matrix in beamspace, [sample, 1 or subcarrier, beam, rf_chain].

        The column of a chain in use has norm 1. Columns need not be orthogonal.
        """

    @property
    @abstractmethod
    def hardware(self) -> Hardware: ...

    @abstractmethod
    def effective_channel(self, H: Channels) -> Tensor:
        """What the precoder sees, [sample, subcarrier, rf_chain, user]. Its power is what is radiated."""

    @abstractmethod
    def checked(self, H: Channels, system: System | None, owner: str, first_sample: int = 0) -> Self:
        """A copy on H's device, once it is known to fit H and to need no hardware that it lacks.

        What it holds about the array and the band is set from `system`. Without one, its own stands.
        """

    def __getitem__(self, samples: slice) -> Self:
        return replace(self, **{name: values[samples] for name, values in self.tensors().items()})

    def to(self, device: torch.device | str) -> Self:
        return replace(self, **{name: values.to(device) for name, values in self.tensors().items()})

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

    def checked(self, H: Channels, system: System | None, owner: str, first_sample: int = 0) -> Self:
        beams = as_beams(self.beams, H, owner, first_sample)
        if system is not None and beams.shape[1] != system.rf_chains:
            raise InputError(
                f"{owner} has {beams.shape[1]} beams; give exactly rf_chains = {system.rf_chains}"
            )
        return replace(self, beams=beams.clone(), antennas=H.shape[2])


@dataclass(frozen=True)
class Certificate(Selection):
    """A selection with a proof that lower ≤ the best possible sum-rate ≤ upper, at the design SNR."""

    lower: Tensor  # float64 [S], the sum-rate of `beams` in bit/s/Hz
    upper: Tensor  # float64 [S], which no set exceeds
    closed: Tensor  # bool [S]: upper is within the tolerance of lower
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

    def checked(self, H: Channels, system: System | None, owner: str, first_sample: int = 0) -> Self:
        require_chains(H.shape[2], system, owner)
        return replace(self, antennas=H.shape[2])


def no_selection(owner: str, purpose: str) -> InputError:
    return InputError(
        f"{owner} sets phase shifters, and {purpose} needs a selection of beams; "
        "give a method such as greedy, or use solve and evaluate"
    )


def selected_beams(solution: Solution, owner: str, purpose: str) -> Beams:
    if not isinstance(solution, Selection):
        raise no_selection(owner, purpose)
    return solution.beams


def require_chains(rf_chains: int, system: System | None, owner: str) -> None:
    if system is not None and rf_chains != system.rf_chains:
        raise InputError(f"{owner} has {rf_chains} RF chains; give exactly rf_chains = {system.rf_chains}")


def as_real(values: Any, axes: Mapping[str, int | None], H: Channels, name: str) -> Tensor:
    """A finite copy on H's device. An axis whose size is None may have any."""
    found = as_tensor(values, name)
    fits = (
        size > 0 and wanted in (None, size) for size, wanted in zip(found.shape, axes.values(), strict=True)
    )
    if found.ndim != len(axes) or not all(fits):
        shape = ", ".join(axis if size is None else f"{axis} = {size}" for axis, size in axes.items())
        raise InputError(f"{name} have the shape {list(found.shape)}; give [{shape}]")
    if found.is_complex():
        raise InputError(f"{name} are complex; give real numbers, such as the angles of weights")
    if not found.isfinite().all():
        raise InputError(f"{name} hold NaN or infinity; give finite numbers")
    return found.to(H.device, torch.promote_types(found.dtype, torch.float32), copy=True)
