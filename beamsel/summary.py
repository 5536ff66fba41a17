"""What a finished study keeps, and all that its tables and figures are drawn from. Imports no torch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamsel.errors import shown
from beamsel.system import POWER_SETTINGS

FORMAT_VERSION = 3
HARDWARE = ("rf_chains", "switches", "shifters", "delay_lines")


@dataclass(frozen=True)
class Estimate:
    """Means and the half-widths of their 95% intervals, in arrays of one shape."""

    mean: np.ndarray
    ci95: np.ndarray

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.mean[index], self.ci95[index])


@dataclass(frozen=True)
class Summary:
    """Arrays run over `methods` first, where fully digital is last; "selector" axes leave it out."""

    config: dict[str, Any]
    notes: list[str]
    methods: list[str]  # labels
    kinds: list[str | None]  # the built-in method behind each label; None for a user's own
    reference: str  # what shares and "dB behind" are measured against
    samples: int
    precoder: str
    design_snr_db: float
    snr_db: list[float]
    transmit_power_dbm: list[float]
    sum_rate: Estimate  # [method, snr], bit/s/Hz
    efficiency: Estimate  # [method, power], bit/s/Hz/W
    gap: Estimate  # [selector, snr], to fully digital
    design_rate: Estimate  # [method], at the design SNR like the next two
    share: Estimate  # [method], percent of the reference
    db_behind: Estimate  # [method]
    ms_per_channel: np.ndarray  # [method]; NaN where nothing was timed
    example_energy: np.ndarray  # [subcarrier, beam] of the first channel
    example_beams: np.ndarray  # [selector, rf_chain]; -1 for a front end that selects no beams
    analytical_gap: np.ndarray | None = None  # [selector, snr]; like the next, for the paper's precoder only
    gap_bound: np.ndarray | None = None  # [selector]
    of_optimum: Estimate | None = None  # [selector], percent; like the next, only with a proof
    optimum_percentiles: np.ndarray | None = None  # [selector, 101]: the same over channels, 0th to 100th
    optimum_is_bound: bool = True  # those shares are of an upper bound, and not of the optimum itself
    nmse: Estimate | None = None  # of the channel that the methods saw, unless that was the true one
    # Formats 1 and 2 lack these four.
    jain_index: Estimate | None = None  # [method], of a channel's users' rates at the design SNR
    user_rate_percentiles: np.ndarray | None = None  # [method, 101], over all users of all channels
    hardware: np.ndarray | None = None  # [method, part], in the order of `HARDWARE`
    circuit_power_mw: np.ndarray | None = None  # [method]

    @property
    def selectors(self) -> list[str]:
        return self.methods[:-1]

    @property
    def selections(self) -> list[str]:
        """The methods whose solutions are selections of beams."""
        return [
            label for label, beams in zip(self.selectors, self.example_beams, strict=True) if beams[0] >= 0
        ]

    @property
    def compares_front_ends(self) -> bool:
        return self.selections != self.selectors

    @property
    def peak_efficiency(self) -> Estimate:
        """[method], each at its own best transmit power."""
        return self.efficiency[np.arange(len(self.methods)), self.efficiency.mean.argmax(axis=1)]


@dataclass(frozen=True)
class Sweep:
    """The same study at each of `values` of one setting."""

    setting: str
    values: list[Any]  # numbers, or text such as 16x16
    config: dict[str, Any]
    points: list[Summary]

    @property
    def methods(self) -> list[str]:
        return self.points[0].methods

    @property
    def kinds(self) -> list[str | None]:
        return self.points[0].kinds

    @property
    def compares_front_ends(self) -> bool:
        return self.points[0].compares_front_ends

    @property
    def notes(self) -> list[str]:
        """What holds at every point, then what holds at some."""
        common = [note for note in self.points[0].notes if all(note in each.notes for each in self.points)]
        return common + [
            f"{note} [{point_name(self.setting, value)}]"
            for value, point in zip(self.values, self.points, strict=True)
            for note in point.notes
            if note not in common
        ]

    @property
    def headline(self) -> tuple[str, Estimate]:
        """What the sweep's table and plot show: the sum-rate, unless the setting cannot change it."""
        if self.setting in POWER_SETTINGS:
            return "Peak energy efficiency (bit/s/Hz/W)", self.peak_efficiency
        return f"Sum-rate at {self.points[0].design_snr_db:g} dB (bit/s/Hz)", self.design_rate

    @property
    def design_rate(self) -> Estimate:
        """[method, value]."""
        return _side_by_side([point.design_rate for point in self.points])

    @property
    def peak_efficiency(self) -> Estimate:
        """[method, value]."""
        return _side_by_side([point.peak_efficiency for point in self.points])

    @property
    def nmse(self) -> Estimate | None:
        """[value]."""
        errors = [point.nmse for point in self.points if point.nmse is not None]
        return _side_by_side(errors) if len(errors) == len(self.points) else None


def _side_by_side(columns: list[Estimate]) -> Estimate:
    return Estimate(
        np.stack([each.mean for each in columns], -1), np.stack([each.ci95 for each in columns], -1)
    )


def point_name(setting: str, value: float | str) -> str:
    """The folder of one point of a sweep."""
    return f"{setting}={shown(value)}"
