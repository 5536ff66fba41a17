"""What a base station receives when it measures a batch of channels.

A measurement holds what was received, and what the base station knows anyway: its system and its noise.
It holds neither the true channel nor the seed that would make it again.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, ClassVar, Self

import torch
from jaxtyping import Complex, Float, Float64, Int64
from torch import Tensor

from beamsel.estimation.reports import random_angles
from beamsel.flops.pausing import uncounted
from beamsel.system import System
from beamsel.tensors import Channels, arrays_as_tensors, as_tensor, chunks, map_tensors


@dataclass(frozen=True, eq=False)
class Measurement(ABC):
    """The part that all measurements share. Its tensors have the sample as their first axis."""

    system: System

    setting: ClassVar[str]  # of the study, which asks for this kind of measurement

    @abstractmethod
    def arrays(self) -> dict[str, Tensor]:
        """What an estimator gets that does not ask for the measurement itself, by name."""

    def __len__(self) -> int:
        return len(self._received)

    def __getitem__(self, samples: slice) -> Self:
        return map_tensors(self, lambda values: values[samples])

    def to(self, device: torch.device | str) -> Self:
        """The same measurement on another device."""
        return map_tensors(self, lambda values: values.to(device))

    @property
    def device(self) -> torch.device:
        return self._received.device

    @property
    def channel_shape(self) -> tuple[int, int, int, int]:
        """The shape [S, K, N, U] of the channels that were measured, and so of an estimate."""
        return len(self), self.system.subcarriers, self.system.antennas, self.system.users

    @property
    def channel_dtype(self) -> torch.dtype:
        return torch.promote_types(self._received.dtype, torch.complex64)

    def empty_channels(self) -> Channels:
        """Room for an estimate."""
        return torch.empty(self.channel_shape, dtype=self.channel_dtype, device=self.device)

    @property
    def _received(self) -> Any:
        return next(iter(self.arrays().values()))


@dataclass(frozen=True, eq=False)
class Pilots(Measurement):
    """Pilots z = Φh + n, from each user on every subcarrier: the measurement of `pilots=Q`.

    ```python
    seen = beamsel.measure(beamsel.generate(4), pilots=16)
    matched = seen.combiners.mH[:, None] @ seen.received  # Φᴴz, [S, K, N, U]
    ```

    Args:
        system: The settings of the system, such as `system.bandwidth_ghz`.
        received: z, complex [S, K, Q, U].
        combiners: Each sample's Φ, [S, Q, N]. Its entries are ±1. They have the complex type of `received`,
            so that the two can be multiplied.
        noise_variance: The variance of one entry of n.
    """

    received: Complex[Tensor, "sample subcarrier pilot user"]
    combiners: Complex[Tensor, "sample pilot beam"]
    noise_variance: float

    setting = "pilots"

    def arrays(self) -> dict[str, Tensor]:
        return {"received": self.received, "combiners": self.combiners}


@dataclass(frozen=True, eq=False)
class Noisy(Measurement):
    """The whole channel, seen through white noise: the measurement of `csi_snr_db` alone.

    ```python
    seen = beamsel.measure(beamsel.generate(4), csi_snr_db=0)
    powers = seen.noisy.abs().square().mean(1)  # [S, N, U]
    signal = powers - seen.noise_variance[:, None, None]
    ```

    Args:
        system: The settings of the system, such as `system.bandwidth_ghz`.
        noisy: H plus the noise, complex [S, K, N, U].
        noise_variance: The variance of one entry of the noise, [S].
    """

    noisy: Channels
    noise_variance: Float64[Tensor, " sample"]

    setting = "csi_snr_db"

    def arrays(self) -> dict[str, Tensor]:
        return {"noisy": self.noisy}


@dataclass(frozen=True, eq=False)
class Reports(Measurement):
    """Each user's received power on M beams, averaged over the band: the measurement of `rsrp_beams=M`.

    ```python
    seen = beamsel.measure(beamsel.generate(4), rsrp_beams=64)
    best_report = seen.powers.nan_to_num().argmax(1)  # [S, U]
    best_beam = seen.beams.gather(1, best_report)
    ```

    Args:
        system: The settings of the system, such as `system.bandwidth_ghz`.
        powers: The linear powers, [S, M, U]. They are rounded to whole decibels. With `rsrp_top`, they are
            NaN where a user did not report a beam.
        beams: The beams in the order in which they were measured, [S, M], counted from 0.
        levels_db: The same powers in decibels, in double precision. A silent user's are −inf.
        noise_variance: The power that noise adds to each report on average, [S]; 0 without `csi_snr_db`.
        phase_seeds: Seeds for the random phases of `with_random_phases`, [S, 4].
        site_powers: A typical training user's power on each beam, [S, N], if the probing is one that uses
            the site: `site`, `bisect`, `learned`, or your own with the attribute `uses_site = True`.
        age_ms: How old each report is, [M]; 0 if users stand still. With `history`, M counts the reports of
            all instants, oldest first. A probing policy is told their ages at the instant that it is probing.
    """

    powers: Float[Tensor, "sample report user"]
    beams: Int64[Tensor, "sample report"]
    levels_db: Float64[Tensor, "sample report user"]
    noise_variance: Float64[Tensor, " sample"]
    phase_seeds: Int64[Tensor, "sample 4"]
    site_powers: Float64[Tensor, "sample beam"] | None = None
    age_ms: Float64[Tensor, " report"] = None  # type: ignore[assignment]

    setting = "rsrp_beams"

    def __post_init__(self) -> None:
        if self.age_ms is None:
            object.__setattr__(self, "age_ms", self.levels_db.new_zeros(self.beams.shape[1]))

    def __getitem__(self, samples: slice) -> Self:
        return replace(super().__getitem__(samples), age_ms=self.age_ms)  # which all samples share

    def arrays(self) -> dict[str, Tensor]:
        return {"powers": self.powers, "beams": self.beams[0]}

    def part(self, reports: slice) -> Self:
        """Some of the M reports, of every sample."""
        columns = {name: getattr(self, name)[:, reports] for name in ("powers", "beams", "levels_db")}
        return replace(self, age_ms=self.age_ms[reports], **columns)

    def instants(self) -> list[Self]:
        """The reports of each instant, oldest first. A user who was missing at one has NaN on all beams."""
        instants = []
        first = 0
        with uncounted():  # the ages only steer the loop
            ages_ms = self.age_ms.tolist()
        for _, ages in groupby(ages_ms):
            stop = first + len(list(ages))
            instants.append(self.part(slice(first, stop)))
            first = stop
        return instants

    def latest(self) -> Self:
        """The reports of the latest instant, held for users who were missing at it.

        Such a user has what it last reported of these beams. If it never reported any, it is silent.
        """
        *earlier, latest = arrays_as_tensors(self).instants() or [self]
        levels = latest.levels_db
        for instant in reversed(earlier):
            places = instant.beams[..., None].expand_as(instant.levels_db)
            by_beam = levels.new_full((len(self), *self.channel_shape[2:]), math.nan)
            held = by_beam.scatter(1, places, instant.levels_db).take_along_dim(latest.beams[..., None], 1)
            levels = torch.where(levels.isnan().all(1, keepdim=True), held, levels)
        levels = levels.masked_fill(levels.isnan().all(1, keepdim=True), -math.inf)
        return replace(latest, levels_db=levels, powers=(10 ** (levels / 10)).to(latest.powers.dtype))

    def with_random_phases(
        self,
        energies: Float[Tensor, "sample band beam user"],
        scale: Float[Tensor, "sample user"] | None = None,
    ) -> Channels:
        """Channels [S, K, N, U] that have these energies in any number of equal parts of the band.

        Reports hold no phases. With equal ones a selector would take users who share beams for inseparable.
        A `scale` multiplies each user's energies. It may be in double precision, as ray-traced powers need.
        """
        reports = arrays_as_tensors(self)
        dtype = reports.powers.dtype
        energies = as_tensor(energies, "energies")
        subcarriers = self.system.subcarriers
        middles = 2 * torch.arange(subcarriers, device=reports.device) + 1
        band = middles * energies.shape[1] // (2 * subcarriers)

        H = reports.empty_channels()
        for part in chunks(len(H), 4 * H[0].nbytes, H.device):
            amplitudes = energies[part].clamp_min(0).sqrt().to(dtype).contiguous()
            if scale is not None:
                amplitudes = amplitudes * scale[part, None, None].sqrt().to(dtype)
            amplitudes = amplitudes.index_select(1, band)
            angle = random_angles(H[part], reports.phase_seeds[part])
            H[part] = torch.complex(angle.cos().mul_(amplitudes), angle.sin_().mul_(amplitudes))
        return H
