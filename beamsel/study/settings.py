"""What an evaluation is asked to do. Imports no torch, so flags are checked at once."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from beamsel.errors import InputError, require_decibels, require_integer, require_number
from beamsel.selectors.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE, DIGITAL, METHODS, check_method

DEFAULT_SAMPLES = 1000
MAX_SNRS = 1000


@dataclass(frozen=True)
class Evaluation:
    """What to compare.

    Args:
        methods: Methods from the list below, or your own function as [LABEL=]FILE.py:NAME
            or [LABEL=]MODULE:NAME.
        samples: Channels to draw; by default 1000, or all that an array file holds.
        seed: Seed of the channels, the CSI noise and random methods.
        snr_db: SNRs of the curves.
        design_snr_db: The SNR of the table, and the one that methods such as swap and optimal aim at.
        csi_snr_db: Methods see the channel plus noise this far below its mean power; by default none.
        precoder: The paper's zero-forcing, zero-forcing with equal power per user, or regularised.
        sweep: Repeat the study for each value of a system setting or of csi_snr_db.
        checkpoint: Weights for nn; by default the pretrained ones.
        tolerance: optimal stops once it has proven its rate within this share of the optimum.
        max_nodes: optimal's budget of search nodes per channel.
        selections: Score beams chosen elsewhere, one row per sample.
        index_base: Whether the selections count beams from 0 (Python) or 1 (MATLAB).
        device: auto, cpu, cuda or cuda:N.
        out: Folder for the results; by default a new one under results/.
        resume: Continue the run in --out, or else the latest unfinished one under results/.
    """

    methods: tuple[str, ...] = ("greedy", "mm", "iabs", "nn")
    samples: int | None = None
    seed: int = 0
    snr_db: tuple[float, ...] = tuple(float(level) for level in range(-10, 41, 5))
    design_snr_db: float = 20.0
    csi_snr_db: float | None = None
    precoder: Literal["zf", "zf-equal", "rzf"] = "zf"
    sweep: str | None = field(default=None, metadata={"metavar": "NAME=V1,V2,..."})
    checkpoint: Path | None = None
    tolerance: float = DEFAULT_TOLERANCE
    max_nodes: int = DEFAULT_MAX_NODES
    selections: tuple[str, ...] = field(default=(), metadata={"metavar": "NAME=FILE[:VARIABLE]"})
    index_base: Literal[0, 1] | None = None
    device: str = "auto"
    out: Path | None = None
    resume: bool = False

    def __post_init__(self) -> None:
        if self.samples is not None:
            require_integer("samples", self.samples)
        require_integer("seed", self.seed, minimum=0)
        require_integer("max_nodes", self.max_nodes)
        require_number("tolerance", self.tolerance, 0, 1)
        if not 1 <= len(self.snr_db) <= MAX_SNRS:
            raise InputError(f"snr_db has {len(self.snr_db)} values; give 1 to {MAX_SNRS}, such as 0,10,20")
        for level in self.snr_db:
            require_decibels("snr_db", level)
        require_decibels("design_snr_db", self.design_snr_db)
        if self.csi_snr_db is not None:
            require_number("csi_snr_db", self.csi_snr_db, -100, 300)
        self._check_selections()
        self._check_names()

    @property
    def snr_levels_db(self) -> list[float]:
        """The SNRs of the curves, rising and each once."""
        return sorted(set(self.snr_db))

    @property
    def selectors(self) -> list[str]:
        """The methods to run: fully digital is in every result and selects nothing."""
        return [method for method in self.methods if method != DIGITAL]

    def _check_selections(self) -> None:
        for entry in self.selections:
            if "=" not in entry or not all(split_label(entry)):
                raise InputError(f"selections has {entry!r}; give NAME=FILE, such as mine=beams.mat")
        if self.selections and self.index_base is None:
            raise InputError(
                "--selections needs --index-base: 0 if the first beam is 0 (Python), 1 if it is 1 (MATLAB)"
            )
        if self.selections and self.sweep:
            raise InputError("--selections fit one set of channels; leave out --sweep or --selections")

    def _check_names(self) -> None:
        for method in self.selectors:
            if not is_plugin(method):
                _check_built_in(method)
        own = [split_label(entry)[0] for entry in (*filter(is_plugin, self.methods), *self.selections)]
        for label in own:
            if label in METHODS or label == DIGITAL:
                raise InputError(f"{label} is the name of a built-in method; give yours another label")
            if not label or not label.isprintable():
                raise InputError(f"the label {label!r} cannot be printed; give a plain name before the =")
        names = [split_label(entry)[0] for entry in (*self.selectors, *self.selections)]
        if not names:
            raise InputError(f"there is no method that selects beams; name one of {', '.join(METHODS)}")
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"the method {name} is given {count} times; give it once")


def is_plugin(method: str) -> bool:
    return ":" in method


def split_label(entry: str) -> tuple[str, str]:
    """The name and the target of `LABEL=TARGET`; without a label, the target is its own name."""
    label, equals, target = entry.partition("=")
    return (label.strip(), target.strip()) if equals else (entry, entry)


def _check_built_in(method: str) -> None:
    if method.endswith(".py"):
        raise InputError(f"the method {method} names no function; give it as {method}:select")
    check_method(method)
