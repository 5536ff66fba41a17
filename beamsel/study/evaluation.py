"""`beamsel.evaluate`: plan a study, run it in memory or in a folder, and give its results."""

import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beamsel.channels.sources.settings import ChannelFile
from beamsel.errors import InputError
from beamsel.estimation.settings import CSI
from beamsel.runs import folders
from beamsel.runs.arguments import Arguments, from_keywords
from beamsel.runs.notes import say
from beamsel.study.processes import ProcessGroup, join_group
from beamsel.study.settings import GROUPS, Evaluation
from beamsel.study.sweeps import parse_sweep
from beamsel.system import System

if TYPE_CHECKING:
    from beamsel.study.results import Results


def evaluate(methods: Any = None, **settings: Any) -> "Results":
    """Compare beam selection methods on the same channels. Nothing is written unless `out` is given.

    Args:
        methods: A list of methods, or a dict of them by label; by default greedy, mm, iabs and nn. A method
            is a built-in name, a checkpoint, or a function or module from (H [S, K, N, U], rf_chains) to
            beams [S, rf_chains] or to floating-point scores [S, N].
        settings: The flags of `beamsel evaluate`, such as `samples=200`, `users=4` or `config="paper.yaml"`.
            `channels` may also be a tensor, or a dict of a path table's arrays; `sweep` a dict such as
            `{"rf_chains": [8, 16]}`; and `add_to` earlier Results.
    """
    given = settings if methods is None else {"methods": methods, **settings}
    finished = run_evaluation(from_keywords("evaluate", GROUPS, given))

    from beamsel.report.writing import write_outputs
    from beamsel.study.results import Results

    results = finished.results
    if results is None:
        folder = finished.folder
        assert folder is not None
        results = finished.team.lead(partial(Results._read, folder))
        finished.team.lead(partial(write_outputs, folder, results._run))
    results._in_memory = finished.in_memory
    say((note for note in results.notes if note not in finished.said), quiet=True)
    return results


@dataclass(frozen=True)
class Finished:
    team: ProcessGroup
    said: list[str]  # the notes that the user has already had
    in_memory: dict[str, Any]  # the settings that no config can hold
    folder: Path | None = None  # where the findings are, or else:
    results: "Results | None" = None


def run_evaluation(arguments: Arguments, needs_folder: bool = False) -> Finished:
    """All but the tables and figures. With `needs_folder`, a run without `out` gets a new one."""
    team = join_group()
    arguments = _with_checked_folder(arguments, team)
    if "add_to" not in arguments.values:
        _check_without_torch(arguments)

    from beamsel.study.series import Series  # imported late, so that flag errors do not wait for torch

    series = Series(arguments, team)
    settings = series.settings
    say(series.first.notes if team.leads else [], settings.quiet)
    team.own(series.first.study.warm_up)
    finished = partial(Finished, team, series.first.notes, series.in_memory)

    if settings.out is None and isinstance(settings.add_to, Path):
        stage = team.lead(partial(_stage_in, settings.add_to, series.config))
        series.run_in(stage)
        team.lead(partial(folders.replace_run, stage, settings.add_to))
        return finished(folder=settings.add_to)
    if settings.out is None and not needs_folder:
        return finished(results=series.run())
    place = settings.out, series.config, settings.resume, folders.RESULTS_ROOT, GROUPS
    folder = team.lead(partial(folders.claim_folder, *place))
    with folders.resumable(folder):
        series.run_in(folder)
    return finished(folder=folder)


def _with_checked_folder(arguments: Arguments, team: ProcessGroup) -> Arguments:
    def resumed_values() -> dict[str, Any]:
        resumed = folders.with_resumed_settings(arguments, folders.RESULTS_ROOT).values
        folders.check_folder(resumed.get("out"), resumed.get("resume", False))
        return {name: value for name, value in resumed.items() if arguments.values.get(name) is None}

    add_to = arguments.values.get("add_to")
    values = {name: value for name, value in arguments.values.items() if name != "add_to"}
    if add_to is not None:
        if values.pop("resume", False) and "out" in values:
            raise InputError("--add-to continues by itself where it stopped; leave --resume out")
        values["add_to"] = Path(add_to).expanduser() if hasattr(add_to, "__fspath__") else add_to
        if isinstance(values["add_to"], Path) and (out := values.get("out")):
            values["out"] = None if out.resolve() == values["add_to"].resolve() else out
    arguments = Arguments(arguments.groups, values, arguments.config)
    # Only what was read from the folder travels: a user's functions need not be picklable.
    return Arguments(arguments.groups, values | team.lead(resumed_values), arguments.config)


def _check_without_torch(arguments: Arguments) -> None:
    settings, file = arguments.build(Evaluation), arguments.build(ChannelFile)
    if settings.sweep:
        parse_sweep(settings.sweep)
    else:
        arguments.build(CSI)
        if file.channels is None:
            arguments.build(System)


def _stage_in(folder: Path, config: dict[str, Any]) -> Path:
    """Where the enlarged study is computed, so that a failure leaves the earlier one as it was."""
    stage = folder / ".adding"
    try:
        return folders.claim_folder(stage, config, True, folder, GROUPS)
    except InputError:  # left by an attempt to add something else
        shutil.rmtree(stage)
        return folders.claim_folder(stage, config, False, folder, GROUPS)
