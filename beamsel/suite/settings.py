"""What the leaderboard is asked to do. Imports no torch, so flags are checked at once."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.runs.arguments import Arguments
from beamsel.runs.folders import CONFIG_FILE
from beamsel.study.settings import typed_as
from beamsel.suite.cases import CASES, TRACKS, Track

PROGRESS_FOLDER = ".leaderboard"  # within --out: the settings of the last run, and its entries so far


@dataclass(frozen=True)
class Leaderboard:
    """What to rank.

    Args:
        methods: Methods to run and rank, named as for `evaluate --methods`.
        entries: Saved entries to rank: files from --out, or beams from MATLAB.
        cases: Names of cases, such as paper and umi; by default all of the track.
        out: Folder for each method's entry, and for the table as CSV and LaTeX.
        export: In place of ranking, write what methods see of each case to CASE.mat in this folder.
        overwrite: Replace files that exist.
        quiet: Show no progress.
        resume: Continue the run in --out with the cases that it lacks. Of its settings, only
            --entries must be given again.
        track: One track alone: known, where methods see the true channel, or limited, where they see a
            measurement. By default both, each with a table of its own.
        best_estimator: In the track limited, a method that takes channels and names no estimator gets the
            best built-in one, in place of the case's default.
    """

    methods: Any = typed_as(tuple[str, ...], ())
    entries: Any = typed_as(tuple[str, ...], (), "[LABEL=]FILE,...")
    cases: tuple[str, ...] | None = None
    out: Path | None = None
    export: Path | None = field(default=None, metadata={"metavar": "FOLDER"})
    overwrite: bool = False
    quiet: bool = False
    resume: bool = False
    track: Track | None = None
    best_estimator: bool = False

    def __post_init__(self) -> None:
        if self.track is not None and self.track not in TRACKS:
            raise InputError(f"there is no track {self.track!r}; give {' or '.join(TRACKS)}")
        if unknown := [name for name in self.case_names if name not in CASES]:
            raise InputError(f"there is no case {unknown[0]!r}; the cases are {', '.join(CASES)}")
        if not self.case_names:
            raise InputError(f"cases is empty; leave it out, or name some of {', '.join(CASES)}")
        if outside := [name for name in self.case_names if self.track not in (None, CASES[name].track)]:
            raise InputError(
                f"the case {outside[0]} is not in the track {self.track}; leave out the case, or --track"
            )
        if self.best_estimator and not self.methods and not self.resume:
            raise InputError("--best-estimator is for methods that are run; give --methods, or leave it out")
        if self.resume and self.out is None:
            raise InputError("--resume needs the folder of the run; give --out")
        if self.export and (self.methods or self.entries or self.out):
            raise InputError("--export only writes the cases; rank methods and entries in a run without it")

    @property
    def case_names(self) -> list[str]:
        if self.cases is None:
            return [name for name, case in CASES.items() if self.track in (None, case.track)]
        return list(dict.fromkeys(name.lower() for name in self.cases))


GROUPS = (Leaderboard,)


def read_board(arguments: Arguments) -> Leaderboard:
    """The settings that were given, over those of the run that they resume."""
    board = arguments.build(Leaderboard)
    if not board.resume or board.out is None:
        return board
    saved = board.out / PROGRESS_FOLDER / CONFIG_FILE
    if saved.exists():
        return arguments.over(saved).build(Leaderboard)
    if not board.methods:
        raise InputError(
            f"there is no run to resume in {board.out}; check the folder's name, or leave --resume out"
        )
    return board
