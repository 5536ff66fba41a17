"""The suite's cases and its two tracks. Imports no torch.

A case never changes once it is released. A later version of the suite only adds cases.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from beamsel.channels.sources.settings import Normalize
from beamsel.channels.sources.shipped import SHIPPED
from beamsel.errors import flag
from beamsel.estimation.settings import CSI

VERSION = 2
SAMPLES = 200
SNR_DB = 20.0
FOLDER = Path(__file__).parent  # with a folder for the files that each version added
FITTED = "checkpoints/predictor_fitted.pt"  # the predictor, fitted to munich-more and munich-tracks

Track = Literal["known", "limited"]
TRACKS: dict[Track, str] = {"known": "Known channel", "limited": "Limited knowledge"}
BASELINES: dict[Track, str] = {"known": "multistart", "limited": "best classical"}  # the rows to beat


@dataclass(frozen=True)
class Users:
    """A path table of test users, from which each channel draws its own."""

    path: Path
    normalize: Normalize
    credit: str
    training: str | None  # the name for --channels of other users of this kind; None if they are held out


_TRACED = "Traced with Sionna RT 2.2 in a scene (c) OpenStreetMap contributors, ODbL 1.0."
_DRAWN = "Rays of 3GPP TR 38.901, drawn with Sionna 2.2."
MUNICH = Users(FOLDER / "v1/munich_paths.npz", "user", _TRACED, "munich")
UMI = Users(FOLDER / "v1/umi_paths.npz", "none", _DRAWN, "umi")
UMA = Users(FOLDER / "v1/uma_paths.npz", "none", _DRAWN, None)
ETOILE = Users(FOLDER / "v2/etoile_paths.npz", "user", _TRACED, None)
PROBED = Users(FOLDER / "v2/probed_paths.npz", "user", _TRACED, "munich-more")
REPORTING = Users(FOLDER / "v2/reporting_paths.npz", "user", _TRACED, "munich-more")
MOVING = Users(FOLDER / "v2/moving_paths.npz", "user", _TRACED, "munich-tracks")


@dataclass(frozen=True)
class Case:
    summary: str
    seed: int  # its own, so that no case gives away the true channels behind another's estimates
    system: Mapping[str, Any] = field(default_factory=dict)  # where it is not the paper's
    users: Users | None = None  # by default those of the paper's model
    objective: str = "zf"
    knowledge: Mapping[str, Any] = field(default_factory=dict)  # fields of CSI
    best_estimator: str | None = None  # the built-in one that did best on its training data
    may_probe: bool = False  # whether an entrant may choose the beams that are measured
    since: int = 1  # the version of the suite that added it

    @property
    def csi(self) -> CSI:
        return CSI(**self.knowledge)

    @property
    def track(self) -> Track:
        return "limited" if self.knowledge else "known"

    @property
    def is_held_out(self) -> bool:
        """Whether entrants may not train on its kind of channel."""
        return self.users is not None and self.users.training is None

    @property
    def training_file(self) -> dict[str, Any]:
        """The settings that open its training users. The paper's model needs none."""
        if self.users is None or self.users.training is None:
            return {}
        scale = {} if self.users.normalize == "user" else {"normalize": self.users.normalize}
        return {"channels": self.users.training, **scale}

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of `evaluate` or `train` that pose the same problem on the training users."""
        objective = {} if self.objective == "zf" else {"objective": self.objective}
        return {**self.training_file, **self.system, **objective, **self.knowledge}

    @property
    def flags(self) -> str:
        return " ".join(f"{flag(name)} {_typed(value)}" for name, value in self.settings.items())


def stage_anywhere(name: str) -> str:
    """A built-in probing or estimator, as it is named from any folder."""
    return str(SHIPPED / name) if name == FITTED else name


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


_FEWER = {"subcarriers": 32}  # which makes a case four times as quick
_NOISY = {"csi_snr_db": 0, "estimator": "rsrp-fit"}

# They run in this order, which is also that of a DataFrame's columns. So new ones go last.
CASES = {
    "paper": Case("The paper's model", 7101),
    "munich": Case("A ray-traced city", 7102, users=MUNICH),
    "umi": Case("3GPP urban microcell", 7103, _FEWER, UMI),
    "uma": Case("3GPP urban macrocell", 7104, _FEWER, UMA),
    "near-field": Case("Users so near that waves are spherical", 7105, {**_FEWER, "distance_m": (5, 20)}),
    "8-chains": Case("Only one RF chain for each user", 7106, {**_FEWER, "rf_chains": 8}),
    "4-ghz": Case("Extreme squint in Munich", 7107, {**_FEWER, "bandwidth_ghz": 4}, MUNICH),
    "wmmse": Case("Munich under the WMMSE precoder", 7108, {"subcarriers": 16}, MUNICH, "wmmse"),
    "pilots": Case(
        "16 pilots from each user in Munich",
        7109,
        _FEWER,
        MUNICH,
        knowledge={"pilots": 16, "estimator": "somp"},
        best_estimator="squint",
    ),
    "rsrp": Case(
        "The powers of 64 evenly spaced beams, on the paper's model",
        7110,
        {"subcarriers": 64},
        knowledge={"rsrp_beams": 64, "estimator": "rsrp-fit"},
        best_estimator="learned",
    ),
    "etoile": Case("A second ray-traced city, in Paris", 7111, _FEWER, ETOILE, since=2),
    "probing-32": Case(
        "The noisy powers of 32 beams that the entrant may choose",
        7112,
        _FEWER,
        PROBED,
        knowledge={"rsrp_beams": 32, **_NOISY},
        best_estimator=FITTED,
        may_probe=True,
        since=2,
    ),
    "3gpp-reports": Case(
        "Each user's 4 strongest of 64 evenly spaced beams, as 3GPP reports them",
        7113,
        _FEWER,
        REPORTING,
        knowledge={"rsrp_beams": 64, "rsrp_top": 4, **_NOISY},
        best_estimator=FITTED,
        since=2,
    ),
    "moving": Case(
        "The noisy powers of all beams at four past instants, on traced tracks at 60 km/h",
        7114,
        _FEWER,
        MOVING,
        knowledge={"rsrp_beams": 256, "history": 4, "csi_snr_db": 0, "estimator": "rsrp"},
        best_estimator="extrapolate",
        since=2,
    ),
}


def by_track(names: Iterable[str]) -> dict[Track, list[str]]:
    """These cases, under each track that has any of them."""
    names = list(names)
    grouped = {track: [name for name in names if CASES[name].track == track] for track in TRACKS}
    return {track: cases for track, cases in grouped.items() if cases}
