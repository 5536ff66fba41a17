"""The parameters of the simulated system. Imports no torch, so flags are checked at once."""

import re
from collections.abc import Iterable
from dataclasses import InitVar, dataclass, field, fields
from typing import Any, Literal, get_args

from beamsel.errors import InputError, require_decibels, require_integer, require_number

MAX_ENTRIES_PER_SAMPLE = 2**27  # K·N·U; 1 GiB in complex64, 512 times the paper's size
_MAX_RAYS = 10**4

LosGain = Literal["gaussian", "fixed"]
AngleLaw = Literal["sine", "angle"]
Grid = tuple[int, int, int]  # polarizations, rows, columns


class _Default(int):
    """A number that the user did not give, so another setting may replace it."""


def _only_for(purpose: str, default: Any) -> Any:
    """A setting with one purpose. One without this mark is taken to shape every kind of channel."""
    return field(default=default, metadata={"only_for": purpose})


@dataclass(frozen=True)
class System:
    """The base station, its band and the channel model.

    Args:
        antennas: Array elements of all polarizations, and so beams (N). It follows from array, if given.
        subcarriers: OFDM subcarriers (K).
        users: Single-antenna users served at once (U).
        paths: The paper's paths per user, the first being line of sight (L).
        rf_chains: RF chains, and so beams to select.
        carrier_ghz: Centre frequency in GHz.
        bandwidth_ghz: Bandwidth in GHz.
        max_sin_angle: The sine of each path's angle lies within plus or minus this.
        nlos_power_db: Mean power of every other path, relative to line of sight.
        prefix_length: Cyclic prefix in samples; by default a quarter of the subcarriers.
        roll_off: Roll-off of the raised-cosine pulse.
        rf_chain_power_mw: Power drawn by one RF chain, for energy efficiency.
        noise_power_dbm: Noise power, for energy efficiency.
        path_loss_db: Path loss, for energy efficiency.
        array: A planar array as rows (vertical) by columns, such as 16x16. By default one row.
        polarizations: 1 or 2. Each has its own elements and its own lens.
        los_gain: The line-of-sight gain is CN(0, 1) (gaussian) or exactly 1 (fixed).
        angle_law: Whether a path's angle is uniform in its sine, or in the angle itself.
        array_gain: Multiply the model's channels by the square root of antennas over paths.
        switch_power_mw: Power drawn by the switch of one beam in use, for energy efficiency.
        baseband_power_mw: Power drawn by the baseband, for energy efficiency.
        channel_model: The model that draws the paths: paper, clustered (Saleh-Valenzuela), or TR 38.901's
            umi, uma and cdl-a to cdl-e.
        squint: Whether the array's response moves with frequency. If false, delays still shape the band.
        distance_m: Near field: spherical waves from this distance, or from between two, such as 5,20.
            By default plane waves.
        clusters: The clustered model's clusters per user.
        rays: The clustered model's rays per cluster.
        angle_spread_deg: The clustered model's standard deviation of a ray's angle within its cluster.
        delay_spread_ns: The RMS delay spread of the CDL models.
        shifter_power_mw: Power drawn by one phase shifter, for energy efficiency.
        delay_power_mw: Power drawn by one true-time-delay line, for energy efficiency.
    """

    antennas: int = _Default(256)
    subcarriers: int = 128
    users: int = 8
    paths: int = _only_for("model", 3)
    rf_chains: int = _only_for("selection", 16)
    carrier_ghz: float = 28.0
    bandwidth_ghz: float = 1.4
    max_sin_angle: float = _only_for("model", 0.5)
    nlos_power_db: float = _only_for("model", -10.0)
    prefix_length: int | None = _only_for("model", None)
    roll_off: float = _only_for("model", 1.0)
    rf_chain_power_mw: float = _only_for("power", 34.4)
    noise_power_dbm: float = _only_for("power", -75.0)
    path_loss_db: float = _only_for("power", 0.0)
    array: str | None = field(default=None, metadata={"metavar": "RxC"})
    polarizations: int = 1
    los_gain: LosGain = _only_for("model", "gaussian")
    angle_law: AngleLaw = _only_for("model", "sine")
    array_gain: bool = _only_for("model", False)
    switch_power_mw: float = _only_for("power", 0.0)
    baseband_power_mw: float = _only_for("power", 0.0)
    channel_model: str = _only_for("model", "paper")
    squint: bool = True
    distance_m: tuple[float, ...] | None = _only_for("model", None)
    clusters: int = _only_for("model", 5)
    rays: int = _only_for("model", 10)
    angle_spread_deg: float = _only_for("model", 10.0)
    delay_spread_ns: float = _only_for("model", 100.0)
    shifter_power_mw: float = _only_for("power", 20.0)
    delay_power_mw: float = _only_for("power", 100.0)
    # No setting. `dataclasses.replace` hands it on, so a copy with another array counts its own antennas.
    _implied_antennas: InitVar[int | None] = None

    def __post_init__(self, _implied_antennas: int | None) -> None:
        implied = isinstance(self.antennas, _Default)
        for name in (
            "antennas",
            "subcarriers",
            "users",
            "paths",
            "rf_chains",
            "polarizations",
            "clusters",
            "rays",
        ):
            self._set_count(name)
        self._set_array(implied or self.antennas == _implied_antennas)
        if self.prefix_length is not None:
            self._set_count("prefix_length")
        for name in ("nlos_power_db", "noise_power_dbm", "path_loss_db"):
            require_decibels(name, getattr(self, name))
        require_number("max_sin_angle", self.max_sin_angle, 0, 1)
        require_number("roll_off", self.roll_off, 0, 1)
        for name in ("rf_chain", "switch", "baseband", "shifter", "delay"):
            require_number(f"{name}_power_mw", getattr(self, f"{name}_power_mw"), 0)
        for name, choices in (("los_gain", get_args(LosGain)), ("angle_law", get_args(AngleLaw))):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} is {getattr(self, name)!r}; give one of {', '.join(choices)}")
        for name in ("array_gain", "squint"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}; give true or false")
        object.__setattr__(self, "channel_model", str(self.channel_model).strip().lower())
        require_number("angle_spread_deg", self.angle_spread_deg, 0, 180)
        require_number("delay_spread_ns", self.delay_spread_ns, 0, 1e5)
        if self.distance_m is not None:
            self._set_distances(self.distance_m)
        self._check_band()
        self._check_size()

    @property
    def taps(self) -> int:
        """The prefix length in force, N_Q."""
        return self.prefix_length or max(self.subcarriers // 4, 1)

    @property
    def grid(self) -> Grid:
        """Polarizations, rows and columns: the order of elements and of beams, the last fastest."""
        rows, columns = _sides(self.array) if self.array else (1, self.antennas // self.polarizations)
        return self.polarizations, rows, columns

    def _set_array(self, implied: bool) -> None:
        if self.polarizations > 2:
            raise InputError(f"polarizations is {self.polarizations}; give 1 or 2")
        if self.array is not None:
            rows, columns = _sides(self.array)
            elements = self.polarizations * rows * columns
            if not implied and self.antennas != elements:
                raise InputError(
                    f"antennas is {self.antennas}, but an array of {rows}x{columns} with "
                    f"{self.polarizations} polarization(s) has {elements}; leave out antennas"
                )
            object.__setattr__(self, "array", f"{rows}x{columns}")
            object.__setattr__(self, "antennas", elements)
        elif self.antennas % self.polarizations:
            raise InputError(f"antennas is {self.antennas}, which 2 polarizations cannot share; make it even")
        object.__setattr__(self, "_implied_antennas", self.antennas if implied or self.array else None)

    def _set_count(self, name: str) -> None:
        require_integer(name, getattr(self, name))
        object.__setattr__(self, name, int(getattr(self, name)))  # a small NumPy integer would overflow

    def _set_distances(self, given: Any) -> None:
        distances = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        for distance in distances:
            require_number("distance_m", distance)
        if len(distances) not in (1, 2) or not 0 < distances[0] <= distances[-1]:
            raise InputError(
                f"distance_m is {given!r}; give a distance above 0, or the nearest and furthest, as 5,20"
            )
        object.__setattr__(self, "distance_m", tuple(map(float, distances)))

    def _check_band(self) -> None:
        for name in ("carrier_ghz", "bandwidth_ghz"):
            value = getattr(self, name)
            require_number(name, value, 0)
            if value > 1e4:
                unit, per_ghz = ("Hz", 1e9) if value >= 1e6 else ("MHz", 1e3)
                raise InputError(
                    f"{name} is {value:g}, which looks like {unit}; give it in GHz, as {value / per_ghz:g}"
                )
        if self.bandwidth_ghz >= 2 * self.carrier_ghz:
            raise InputError(
                f"a bandwidth_ghz of {self.bandwidth_ghz:g} around a carrier_ghz of {self.carrier_ghz:g} "
                "reaches 0 Hz; give both in GHz, with the bandwidth under twice the carrier"
            )

    def _check_size(self) -> None:
        if self.clusters * self.rays > _MAX_RAYS:
            raise InputError(
                f"{self.clusters:,} clusters of {self.rays:,} rays are above the limit of {_MAX_RAYS:,} rays "
                "a user; lower clusters or rays"
            )
        per_subcarrier = self.users * max(self.antennas, self.paths)
        entries = max(self.subcarriers * per_subcarrier, self.taps * self.users * self.paths)
        if entries > MAX_ENTRIES_PER_SAMPLE:
            raise InputError(
                f"one channel would need {entries:,} entries, above the limit of {MAX_ENTRIES_PER_SAMPLE:,}; "
                "lower subcarriers, antennas, users, paths or prefix_length"
            )


def _settings_for(*purposes: str | None) -> tuple[str, ...]:
    return tuple(setting.name for setting in fields(System) if setting.metadata.get("only_for") in purposes)


POWER_SETTINGS = _settings_for("power")  # they change the energy efficiency, and no rate
MODEL_SETTINGS = _settings_for("model")  # the channels of a file ignore them
CHANNEL_SETTINGS = _settings_for(None, "model")  # all that a channel may depend on


def _sides(array: object) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([1-9]\d{0,8})\s*[xX×*]\s*([1-9]\d{0,8})\s*", str(array))
    if not found:
        raise InputError(f"array is {array!r}; give rows by columns, such as 16x16")
    return int(found[1]), int(found[2])


def check_rf_chains(rf_chains: int, beams: int, users: int, zero_forcing: bool = True) -> None:
    require_integer("rf_chains", rf_chains)
    others = "--objective rzf, wmmse or capacity"
    if zero_forcing and users > beams:
        raise InputError(
            f"{beams} beams cannot separate {users} users; use fewer users, more antennas, or {others}"
        )
    if zero_forcing and rf_chains < users:
        raise InputError(
            f"rf_chains is {rf_chains}, fewer than the {users} users; "
            f"zero-forcing needs rf_chains of at least {users}, or fewer --users; or use {others}"
        )
    if rf_chains > beams:
        raise InputError(f"rf_chains is {rf_chains}, more than the {beams} beams; give at most {beams}")
