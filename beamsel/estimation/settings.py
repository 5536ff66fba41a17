"""What the base station knows of the channel. Imports no torch, so flags are checked at once."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from beamsel.channels.motion_settings import Motion, checked_history
from beamsel.errors import InputError, flag, require_decibels, require_integer
from beamsel.estimation.catalog import (
    BEST_ESTIMATORS,
    ESTIMATOR,
    ESTIMATORS,
    LEARNED,
    PREDICTOR,
    PROBING,
    PROBINGS,
    STAGES,
)
from beamsel.plugins import PYTHON_OBJECT
from beamsel.plugins.targets import model_and_weights
from beamsel.system import System

MAX_PILOTS = 1 << 14
MEASUREMENTS = ("pilots", "rsrp_beams", "csi_snr_db")  # the last also sets the noise of rsrp_beams
_LISTED = r"\s*\[?\s*-?\d{1,9}([\s,]+-?\d{1,9})*[\s,]*\]?\s*"
_OF_REPORTS = ("probing", "rsrp_top", "frame_slots")
_DEFAULT_PILOT_SNR_DB = 10.0
_DEFAULT_ESTIMATOR = "somp"
_DIFFUSE_MODELS = ("umi", "uma", "cdl-a", "cdl-b", "cdl-c")
_PILOTS_PER_UNKNOWN = 4  # with fewer, a sparse fit takes in more noise than channel


@dataclass(frozen=True)
class CSI:
    """What the base station knows of the channel; by default, all of it.

    Args:
        csi_snr_db: Methods see the channel plus noise this far below its mean power.
        pilots: Measure each user this many times on every subcarrier, through random combiners.
        pilot_snr_db: The SNR of one pilot from a user of power 1; by default 10.
        estimator: What turns the measurement into the estimate that methods see; by default somp from pilots,
            rsrp from rsrp_beams, and none under csi_snr_db. Your own is FILE.py:NAME or
            FILE.py:CLASS@WEIGHTS.pt, and a trained predictor is its WEIGHTS.pt. A method may name another, as
            in swap(estimator=squint).
        sparsity: The beams (for squint, paths) that an estimator keeps per user; by default set by pilots.
        precoder_knows: The precoder is built from the true channel of the selected beams, or the estimate.
        rsrp_beams: Each user reports only the received power of this many beams, in steps of 1 dB, measured
            through the noise of csi_snr_db if that is given. A slot measures rf_chains beams.
        probing: Which beams are measured: evenly spaced ones (the default), ones that suit the site's
            training users, or ones that also follow the reports so far. Or a list such as 100,128,150, your
            own policy as FILE.py:NAME, or a trained predictor's WEIGHTS.pt. A method may name another.
        rsrp_top: 3GPP's report in place of the idealised one: only each user's so many strongest beams, all
            but the best in steps of 2 dB.
        frame_slots: The slots in a frame. It adds the column net_rate, in which probing slots carry no data.
        speed_kmh: Users move: the source of every path has this speed, on a horizontal heading of its own.
        age_ms: The measurement is this much older than the channel that is scored. With no other measurement,
            methods see the exact channel of that age. It needs speed_kmh, or a path table with time_s.
        history: The number of instants, age_ms apart, at which rsrp_beams are reported. For traced
            tracks, these are the instants just before the last one, which is scored.
        range_m: The length of a moving user's shortest path where the channels do not give it, as
            NEAREST,FURTHEST; by default 30,150.
    """

    csi_snr_db: float | None = None
    pilots: int | None = None
    pilot_snr_db: float | None = None
    estimator: Any = field(default=None, metadata={"typed_as": str | None, "metavar": "|".join(ESTIMATORS)})
    sparsity: int | None = None
    precoder_knows: Literal["channel", "estimate"] = "channel"
    rsrp_beams: int | None = None
    probing: Any = field(default=None, metadata={"typed_as": str | None, "metavar": "|".join(PROBINGS)})
    rsrp_top: int | None = None
    frame_slots: int | None = None
    speed_kmh: float | None = None
    age_ms: float | None = None
    history: int | None = None
    range_m: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.precoder_knows not in ("channel", "estimate"):
            raise InputError(f"precoder_knows is {self.precoder_knows!r}; give channel or estimate")
        self._set_measurement()
        self._set_motion()
        if self.estimator is not None and not is_users_code(self.estimator):
            self._set_built_in()
        if self.is_perfect and (self.estimator is not None or self.precoder_knows == "estimate"):
            needy = "--precoder-knows estimate" if self.estimator is None else "an estimator"
            raise InputError(f"{needy} needs a measurement; give --pilots, --rsrp-beams or --csi-snr-db")
        if self.sparsity is not None:
            self._check_sparsity(self.sparsity)

    @property
    def is_perfect(self) -> bool:
        """Whether nothing is measured, so that methods see the true channel."""
        return self.measurement is None

    @property
    def measurement(self) -> str | None:
        """The setting that says what is measured."""
        given = (name for name in MEASUREMENTS if getattr(self, name) is not None)
        return next(given, "age_ms" if self.moves else None)

    @property
    def motion(self) -> Motion:
        return Motion(self.speed_kmh, self.age_ms, self.range_m)

    @property
    def moves(self) -> bool:
        """Whether the measurement is older than the channel that is scored."""
        return self.age_ms is not None or self.history is not None

    @property
    def follows_tracks(self) -> bool:
        return self.motion.follows_tracks(self.history)

    @property
    def nominal_ages_ms(self) -> list[float]:
        """The ages of the instants, oldest first. Traced tracks have their own in place of these."""
        interval_ms = float(self.moves) if self.age_ms is None else self.age_ms
        return [interval_ms * back for back in range(self.history or 1, 0, -1)]

    @property
    def best_estimator(self) -> str | None:
        """The best built-in estimator for this kind of measurement, if there is a measurement."""
        return BEST_ESTIMATORS.get(self.measurement or "")

    @property
    def classical_estimator(self) -> str | None:
        """The best one that is no network."""
        if self.rsrp_beams is None:
            return self.best_estimator
        return "extrapolate" if (self.history or 1) > 1 else "nearest"

    @property
    def noise_variance(self) -> float:
        """The variance of the noise on one pilot."""
        assert self.pilot_snr_db is not None
        return 10 ** (-self.pilot_snr_db / 10)

    def sparsity_for(self, system: System) -> int:
        """The sparsity in force for a sparse estimator. A path fills beams on every polarization."""
        entry = ESTIMATORS[self.estimator]
        assert entry.sparsity and self.pilots
        default = max(min(entry.sparsity * system.polarizations, self.pilots // _PILOTS_PER_UNKNOWN), 1)
        return min(self.sparsity or default, system.antennas)

    @property
    def stages(self) -> dict[str, Any]:
        """The probing and the estimator, by those names."""
        return {role: getattr(self, role) for role in STAGES}

    @property
    def probes_by_site(self) -> bool:
        built_in = PROBINGS.get(self.probing) if isinstance(self.probing, str) else None
        return getattr(built_in or self.probing, "uses_site", False)

    @property
    def uses_site(self) -> bool:
        """Whether the probing or the estimator is fitted to training users."""
        built_in = ESTIMATORS.get(self.estimator) if isinstance(self.estimator, str) else None
        return self.probes_by_site or bool(built_in and built_in.uses_site)

    def slots(self, system: System) -> int:
        """The slots that probing takes."""
        return math.ceil((self.rsrp_beams or 0) / system.rf_chains)

    def with_stages(self, own: Mapping[str, Any]) -> "CSI":
        """The same settings with a method's own probing and estimator, where it has any."""
        probed = replace(self, probing=own[PROBING]) if PROBING in own else self
        return probed._with_estimator(own.get(ESTIMATOR))

    def _with_estimator(self, estimator: Any) -> "CSI":
        """The same measurement with a method's own estimator, which takes the sparsity if it has one."""
        name = estimator.strip().lower() if isinstance(estimator, str) else ""
        is_as_it_is = name == "ls" and self.estimator is None and not self.is_perfect  # the noisy channel
        if estimator is None or is_as_it_is:
            return self
        is_sparse = name in ESTIMATORS and ESTIMATORS[name].sparsity
        return replace(self, estimator=estimator, sparsity=self.sparsity if is_sparse else None)

    def sample_entries(self, system: System) -> int:
        """The complex numbers in one sample's channel, or in its pilots if those are more."""
        pilots = self.pilots or 0
        per_row = system.subcarriers * system.users
        return max(per_row * system.antennas, pilots * max(per_row, system.antennas))

    def check(self, system: System) -> None:
        """Refuse a measurement that the system has too few beams for."""
        if self.rsrp_beams and not system.polarizations <= self.rsrp_beams <= system.antennas:
            raise InputError(
                f"rsrp_beams is {self.rsrp_beams}; give from {system.polarizations}, one for each "
                f"polarization, to all {system.antennas} beams"
            )
        if isinstance(self.probing, tuple) and max(self.probing) >= system.antennas:
            raise InputError(
                f"probing lists the beam {max(self.probing)}, which is out of range; "
                f"give indices from 0 to {system.antennas - 1}"
            )
        if self.frame_slots is not None and self.slots(system) > self.frame_slots:
            raise InputError(
                f"measuring {self.rsrp_beams} beams on {system.rf_chains} RF chains takes "
                f"{self.slots(system)} slots, more than the frame's {self.frame_slots}; "
                "raise frame_slots, or lower rsrp_beams"
            )

    def remarks(self, system: System, serves_all_or_none: bool) -> Iterator[str]:
        """Sentences on what may make a study's rates lower than its user expects."""
        if self.estimator == "ls" and self.pilots and self.pilots < system.antennas:
            yield (
                f"With fewer pilots than the {system.antennas} beams, ls gives the solution of least norm, "
                "which misses part of the channel; somp and squint need far fewer pilots."
            )
        if self.rsrp_beams:
            yield "Reports of power hold no phases, so the NMSE says little about this estimate."
        is_sparse = self.estimator in ("omp", "sd", "somp")
        if is_sparse and self.precoder_knows == "estimate" and serves_all_or_none:
            yield (
                "Where a user's estimate is zero on all the selected beams, this zero-forcing has rate 0; "
                "zf-waterfilling, rzf and wmmse serve the other users."
            )

    @property
    def has_shipped_predictor(self) -> bool:
        return any(isinstance(stage, str) and stage == LEARNED for stage in self.stages.values())

    def warnings(self, system: System, unseen_file: str | None = None) -> Iterator[str]:
        """Where the shipped predictor is known to lose to a classical pipeline, or to draw level with it."""
        places = {
            "on planar arrays": 1 not in system.grid[1:],
            f"on {unseen_file}, which it has not seen": unseen_file is not None,
            f"on the diffuse channels of {system.channel_model}": system.channel_model in _DIFFUSE_MODELS,
        }
        where = next((place for place, holds in places.items() if holds), None)
        if where and self.has_shipped_predictor:
            yield (
                f"{LEARNED} may lose to a classical pipeline {where}; compare it with probing=bisect and "
                f"estimator={self.classical_estimator}, or fit it with python train.py --model {PREDICTOR}"
            )

    def _set_measurement(self) -> None:
        """Check the settings of the measurement, and fill in the defaults that depend on it."""
        if self.csi_snr_db is not None:
            require_decibels("csi_snr_db", self.csi_snr_db)
        if self.probing is not None and not is_users_code(self.probing):
            object.__setattr__(self, "probing", checked_probing(self.probing))
        if self.rsrp_beams is None and isinstance(self.probing, tuple):
            object.__setattr__(self, "rsrp_beams", len(self.probing))
        if self.rsrp_beams is not None:
            self._set_reports(self.rsrp_beams)
        elif given := [name for name in _OF_REPORTS if getattr(self, name) is not None]:
            raise InputError(f"{flag(given[0])} needs --rsrp-beams, the number of beams that are measured")
        if self.pilots is None:
            if self.pilot_snr_db is not None:
                raise InputError("--pilot-snr-db needs --pilots, the number of measurements of each user")
            return
        if self.csi_snr_db is not None:
            raise InputError(
                "--pilots and --csi-snr-db are two ways to measure the channel; give one "
                "(the noise on pilots is --pilot-snr-db)"
            )
        require_integer("pilots", self.pilots)
        if self.pilots > MAX_PILOTS:
            raise InputError(f"pilots is {self.pilots}; give at most {MAX_PILOTS}")
        object.__setattr__(self, "pilots", int(self.pilots))
        for name, default in (("pilot_snr_db", _DEFAULT_PILOT_SNR_DB), ("estimator", _DEFAULT_ESTIMATOR)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        require_decibels("pilot_snr_db", self.pilot_snr_db)

    def _set_motion(self) -> None:
        object.__setattr__(self, "range_m", self.motion.range_m)
        object.__setattr__(self, "history", checked_history(self.history))
        if self.history is None:
            return
        if self.history > 1 and self.rsrp_beams is None:
            raise InputError("--history holds reports of several instants; give --rsrp-beams, or one instant")
        if self.history > 1 and self.age_ms == 0:
            raise InputError("--history needs time between its instants; give --age-ms above 0")

    def _set_reports(self, count: int) -> None:
        require_integer("rsrp_beams", count)
        if self.pilots is not None:
            raise InputError("--pilots and --rsrp-beams are two ways to measure the channel; give one")
        if self.precoder_knows == "estimate":
            raise InputError(
                "reports of power hold no phases, so no precoder can be built from them; "
                "leave out --precoder-knows estimate, or measure with --pilots"
            )
        object.__setattr__(self, "rsrp_beams", int(count))
        if self.estimator is None:
            object.__setattr__(self, "estimator", "rsrp")
        if isinstance(self.probing, tuple) and len(self.probing) != count:
            raise InputError(
                f"probing lists {len(self.probing)} beams, but rsrp_beams is {count}; list as many as that"
            )
        for name in ("rsrp_top", "frame_slots"):
            if getattr(self, name) is not None:
                require_integer(name, getattr(self, name))
                object.__setattr__(self, name, int(getattr(self, name)))
        if self.rsrp_top is not None and self.rsrp_top > count:
            raise InputError(
                f"rsrp_top is {self.rsrp_top}, more than the {count} beams that are measured; "
                "lower it (3GPP's is 1 to 4), or raise rsrp_beams"
            )

    def _set_built_in(self) -> None:
        """Put a built-in estimator's name in its own spelling, and check that it suits the measurement."""
        name = str(self.estimator).strip().lower()
        if name not in ESTIMATORS:
            raise InputError(
                f"the estimator is {self.estimator!r}; give one of {', '.join(ESTIMATORS)}, "
                "a trained predictor's best.pt, or your own function as FILE.py:NAME"
            )
        object.__setattr__(self, "estimator", name)
        measurement = self.measurement
        takes = ESTIMATORS[name].measurements
        if measurement not in MEASUREMENTS:
            raise InputError(
                f"the estimator {name} needs a measurement; give {' or '.join(map(flag, takes))}"
            )
        if measurement not in takes:
            fitting = [other for other, entry in ESTIMATORS.items() if measurement in entry.measurements]
            raise InputError(
                f"the estimator {name} works from {flag(takes[0])}, not from {flag(measurement)}; "
                f"give {flag(takes[0])} instead, or one of the estimators {', '.join(fitting)}"
            )

    def _check_sparsity(self, sparsity: int) -> None:
        require_integer("sparsity", sparsity)
        sparse = [name for name, entry in ESTIMATORS.items() if entry.sparsity]
        if self.pilots is None or self.estimator not in sparse:
            raise InputError(f"--sparsity is for --pilots with {', '.join(sparse)}; leave it out")
        if sparsity > self.pilots:
            raise InputError(
                f"sparsity is {sparsity}, more than {self.pilots} pilots can determine; "
                f"give at most {self.pilots}, or more pilots"
            )


def is_users_code(stage: object) -> bool:
    """Whether a probing or an estimator is the user's code or weights, loaded or not."""
    if model_and_weights(stage) is not None:
        return True
    if isinstance(stage, str):
        return ":" in stage or stage == PYTHON_OBJECT
    return callable(stage) or hasattr(stage, "plugin")


def checked_probing(given: Any) -> str | tuple[int, ...]:
    """A built-in probing's name in its own spelling, or the beams in a list or in text such as 3,5,8."""
    if isinstance(given, str) and given.strip().lower() in PROBINGS:
        return given.strip().lower()
    listed = given.tolist() if hasattr(given, "tolist") else given  # NumPy's and torch's
    if isinstance(given, str) and re.fullmatch(_LISTED, given):
        listed = [int(number) for number in re.findall(r"-?\d+", given)]
    if not isinstance(listed, list | tuple | range) or not listed:
        raise InputError(
            f"the probing is {textwrap.shorten(repr(given), 80)}; give one of {', '.join(PROBINGS)}, "
            "a list of beams, or your own policy as FILE.py:NAME"
        )
    for beam in listed:
        require_integer("a beam in probing", beam, minimum=0)
    beam, times = Counter(listed).most_common(1)[0]
    if times > 1:
        raise InputError(f"probing has the repeated beam {beam}; give each beam once")
    return tuple(map(int, listed))
