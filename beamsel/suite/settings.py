"""What the leaderboard is asked to do. Imports no torch, so flags are checked at once."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.study.settings import typed_as
from beamsel.suite.cases import CASES


@dataclass(frozen=True)
class Leaderboard:
    """What to rank.

    Args:
        methods: Methods to run and rank, named as for `evaluate --methods`.
        entries: Saved entries to rank: files from --out, or beams from MATLAB.
        cases: Names of cases, such as paper and umi; by default all.
        out: Folder for each method's entry, and for the table as CSV and LaTeX.
        export: In place of ranking, write what methods see of each case to CASE.mat in this folder.
        overwrite: Replace files that exist.
        quiet: Show no progress.
    """

    methods: Any = typed_as(tuple[str, ...], ())
    entries: Any = typed_as(tuple[str, ...], (), "[LABEL=]FILE,...")
    cases: tuple[str, ...] | None = None
    out: Path | None = None
    export: Path | None = field(default=None, metadata={"metavar": "FOLDER"})
    overwrite: bool = False
    quiet: bool = False

    def __post_init__(self) -> None:
        if unknown := [name for name in self.case_names if name not in CASES]:
            raise InputError(f"there is no case {unknown[0]!r}; the cases are {', '.join(CASES)}")
        if not self.case_names:
            raise InputError(f"cases is empty; leave it out, or name some of {', '.join(CASES)}")
        if self.export and (self.methods or self.entries or self.out):
            raise InputError("--export only writes the cases; rank methods and entries in a run without it")

    @property
    def case_names(self) -> list[str]:
        return list(CASES if self.cases is None else dict.fromkeys(name.lower() for name in self.cases))


GROUPS = (Leaderboard,)
