"""Which channels to use and how to read them. Imports no torch, so flags are checked at once."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, get_args

from beamsel.errors import InputError, flag, require_number
from beamsel.io.axes import parse_axes

IN_MEMORY = "<data in memory>"  # also stands for it in a saved config

Domain = Literal["antenna", "beam"]
Normalize = Literal["user", "sample", "none"]
ElementOrder = Literal["deepmimo", "sionna", "quadriga"]
GainUnit = Literal["amplitude", "power", "db", "dbm"]
CarrierPhase = Literal["add", "keep"]
SubcarrierOrder = Literal["ascending", "descending", "fft"]
DelayUnit = Literal["s", "ms", "us", "ns", "ps"]
Part = Literal["all", "train", "validation", "test"]

_TEXTS = ["channels", "variable", "axes", "deepmimo_link", "encoding", "delays", "transmitter"]
_TEXTS += ["columns", "scene", "parts", "delay_axes"]
_PARTS = [{"real", "imag"}] + [
    {size, phase} for size in ("magnitude", "power", "db") for phase in ("rad", "deg")
]
_CHOICES: dict[str, Any] = {
    "domain": Domain,
    "normalize": Normalize,
    "split": Part,
    "element_order": ElementOrder,
    "gain_unit": GainUnit,
    "carrier_phase": CarrierPhase,
    "subcarrier_order": SubcarrierOrder,
    "delay_unit": DelayUnit,
}


@dataclass(frozen=True)
class ChannelFile:
    """Your own channels, in place of a model's.

    Args:
        channels: An array (.npy, .npz, .pt, .mat, HDF5, or a folder of such files) or a path table
            (.npz, .csv, a DeepMIMO folder), or a table that comes with beamsel: munich, a ray-traced
            city, or the leaderboard's further training users munich-more, munich-tracks and umi.
            Without it, channels come from --channel-model.
        variable: The array to read from a file that holds several; REAL,IMAG for two parts.
            In MATLAB's cells, H{3} is the third member and H{:} stacks them all. A * stacks numbered
            names, as in user*.H.
        axes: The array's axes in the order your own program shows them, such as N,U,K,S
            (S sample, K subcarrier, N antenna or beam, U user, T tap, L path, R a user's antenna, V
            and H the array's row and column, P its polarization; a number picks that entry, from 0).
            Length-1 axes need no name.
        domain: Whether the array's N axis holds antennas (the lens is applied) or beams.
        normalize: Scale each user, or each sample's mean user, to unit power. By default user
            for path tables and none for arrays.
        split: Use one fixed part (80, 10 or 10 percent) of the file's users or samples. On a
            model, one of three separate random streams; by default test, the one that is evaluated.
        array_azimuth_deg: Path tables: where the array faces, from +x towards +y. At 0 its
            elements lie along y.
        array_roll_deg: Path tables: the array's turn about the direction it faces; 90 is upright.
        sector_deg: Path tables: keep the paths within a sector this wide in azimuth, centred
            where the array faces.
        deepmimo_link: The transmitter and receiver set of a DeepMIMO scenario that has several,
            as in its file names, such as t001_tx000_r000.
        encoding: The text encoding of a CSV file that is not Unicode, such as cp1252.
        delays: The variable with the delays of an array that has an axis of paths (L).
        element_order: The tool whose numbering of a planar or polarized array's elements the file follows.
            By default polarization, row, column, the last fastest, as in DeepMIMO.
        array_tilt_deg: Path tables: how far the array is tilted down from the horizon.
        transmitter: Path tables with several base stations: the one to use, as its VALUE or as
            COLUMN=VALUE; all adds them up.
        gain_unit: Path tables: the unit of a real gain column whose name states none.
        carrier_phase: Path tables: add the carrier's phase over each delay to gains that lack it, as
            Sionna's paths.a does, or keep the gains as they are without a warning.
        columns: Path tables: which of the file's names holds each quantity, and in what unit, as in
            gain=a,delay_ns=tau,aod_azimuth_deg=phi,aod_zenith_deg=theta.
        scene: Path tables with several scenes or times: the one to use, as its VALUE or as COLUMN=VALUE;
            all pools the users of every scene. Without it, a table with time_s holds tracks.
        parts: What an array's two real parts are, if not real,imag: magnitude, power or db, and rad or
            deg, in the stored order.
        subcarrier_order: How an array's subcarriers are stored: by default ascending in frequency; fft
            starts at the carrier, and has the lower half of the band last.
        delay_unit: The unit of an array's delays; by default seconds.
        delay_axes: The axes of an array's delays, named as in axes, if their lengths do not tell.
    """

    # From Python also a tensor or an array, or a mapping of a path table's arrays.
    channels: Any = field(default=None, metadata={"typed_as": str | None})
    variable: str | None = None
    axes: str | None = None
    domain: Domain | None = None
    normalize: Normalize | None = None
    split: Part | None = None
    array_azimuth_deg: float = 0.0
    array_roll_deg: float = 0.0
    sector_deg: float = 360.0
    deepmimo_link: str | None = None
    encoding: str | None = None
    delays: str | None = None
    element_order: ElementOrder | None = None
    array_tilt_deg: float = 0.0
    transmitter: Any = field(default=None, metadata={"typed_as": str | None})
    gain_unit: GainUnit | None = None
    carrier_phase: CarrierPhase | None = None
    columns: Any = field(default=None, metadata={"typed_as": str | None, "metavar": "OURS=THEIRS,..."})
    scene: Any = field(default=None, metadata={"typed_as": str | None})
    parts: str | None = field(default=None, metadata={"metavar": "FIRST,SECOND"})
    subcarrier_order: SubcarrierOrder | None = None
    delay_unit: DelayUnit | None = None
    delay_axes: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.channels, os.PathLike):
            object.__setattr__(self, "channels", os.fspath(self.channels))
        for name in ("transmitter", "scene"):
            if isinstance(getattr(self, name), Real):
                object.__setattr__(self, name, str(getattr(self, name)))
        if isinstance(self.columns, Mapping):
            object.__setattr__(
                self, "columns", ",".join(f"{ours}={theirs}" for ours, theirs in self.columns.items())
            )
        for name in _TEXTS[1:] if self.in_memory else _TEXTS:
            value = getattr(self, name)
            if name == "delays" and hasattr(value, "shape"):
                raise InputError(
                    "delays names a variable; give the channels as {'a': a, 'tau': tau}, "
                    "with variable='a' and delays='tau'"
                )
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise InputError(f"{flag(name)} is {value!r}; give it as text, or leave it out")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                if str(value).lower() not in get_args(choices):
                    raise InputError(f"{flag(name)} is {value!r}; give one of {', '.join(get_args(choices))}")
                object.__setattr__(self, name, str(value).lower())
        require_number("array_tilt_deg", self.array_tilt_deg, -90, 90)
        require_number("array_azimuth_deg", self.array_azimuth_deg, -360, 360)
        require_number("array_roll_deg", self.array_roll_deg, -180, 180)
        require_number("sector_deg", self.sector_deg, 0, 360)
        if self.axes is not None:
            parse_axes(self.axes)
        if self.columns is not None and not re.match(r"[^=,]+=[^=]", self.columns):
            raise InputError(f"--columns is {self.columns!r}; give pairs, as in gain=a,delay_ns=tau")
        if self.part_names and (len(self.part_names) != 2 or set(self.part_names) not in _PARTS):
            raise InputError(
                f"--parts is {self.parts!r}; give real,imag, or one of magnitude, power and db with rad or "
                "deg, in the stored order, as in magnitude,rad"
            )

    @property
    def part_names(self) -> list[str] | None:
        return [word.strip() for word in self.parts.lower().split(",")] if self.parts else None

    @property
    def in_memory(self) -> bool:
        return self.channels is not None and not isinstance(self.channels, str)

    @property
    def name(self) -> str:
        """What messages call the channels."""
        return IN_MEMORY if self.in_memory else str(self.channels)

    def changed(self, names: tuple[str, ...]) -> list[list[Any]]:
        """Those of these settings that are not at their default, each with its value."""
        return [
            [name, getattr(self, name)] for name in names if getattr(self, name) != getattr(ChannelFile, name)
        ]

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """Stop if one of these settings was changed, since it would be ignored in silence."""
        if changed := self.changed(names):
            raise InputError(f"{flag(changed[0][0])} does not apply, since {reason}; leave it out")


ARRAY_SETTINGS = (
    "variable",
    "domain",
    "delays",
    "element_order",
    "parts",
    "subcarrier_order",
    "delay_unit",
    "delay_axes",
)
TABLE_SETTINGS = (
    "array_azimuth_deg",
    "array_roll_deg",
    "sector_deg",
    "array_tilt_deg",
    "transmitter",
    "gain_unit",
    "carrier_phase",
    "columns",
    "scene",
)
