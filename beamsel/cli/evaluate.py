"""`beamsel evaluate`: run methods on the same channels, then write tables and figures."""

import atexit
import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beamsel.cli.parsing import Arguments, parse
from beamsel.errors import InputError
from beamsel.progress import progress
from beamsel.runs import folders
from beamsel.runs.config import PROVENANCE, save_config
from beamsel.selectors.catalog import METHODS
from beamsel.sources.settings import ChannelFile
from beamsel.study.settings import Evaluation
from beamsel.study.sweeps import SweepRange, parse_sweep
from beamsel.study.team import Team, join_team
from beamsel.system import System

if TYPE_CHECKING:
    from beamsel.study.planning import Plan, Planner

# The rest of the package is imported where it is used, so that --help and flag errors do not wait for torch.


@contextmanager
def _rare_collections() -> Iterator[None]:
    """torch, Numba and matplotlib leave many lasting objects, and rescanning them takes seconds."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_rare_collections()
def run(argv: Sequence[str]) -> None:
    listing = "\n".join(f"  {name:13}{method.summary}" for name, method in METHODS.items())
    arguments = parse(
        "evaluate",
        "Compare beam selection methods on the same channels.",
        [Evaluation, System, ChannelFile],
        argv,
        epilog=f"methods:\n{listing}\n  {'digital':13}all beams; the reference in every result",
    )
    with join_team() as team:
        arguments = team.lead(partial(_with_checked_folder, arguments))
        folder, said = _compute(arguments, team)
    if team.leads:
        from beamsel.cli.report import present

        try:
            present(folder, said)
        except (KeyboardInterrupt, OSError) as error:
            folders.add_resume_hint(error, "evaluate", folder)
            raise


def _with_checked_folder(arguments: Arguments) -> Arguments:
    arguments = folders.with_resumed_settings(arguments, folders.RESULTS_ROOT)
    folders.check_folder(arguments.values.get("out"), arguments.values.get("resume", False))
    return arguments


def _compute(arguments: Arguments, team: Team) -> tuple[Path, list[str]]:
    """The folder that now holds the results, and the notes that were already printed."""
    settings = arguments.build(Evaluation)
    sweep = parse_sweep(settings.sweep) if settings.sweep else None
    arguments.build(ChannelFile)
    if not sweep and "channels" not in arguments.values:
        arguments.build(System)

    from beamsel.report.terminal import print_notes
    from beamsel.study.planning import Planner

    planner = team.own(partial(Planner, arguments))
    first = team.own(partial(_check_all_points, planner, sweep))
    config = first.config if sweep is None else _sweep_config(first.config, sweep)
    hashes = team.each(lambda: config[PROVENANCE]["sha256"])
    if any(other != hashes[0] for other in hashes):
        raise InputError(
            "the processes read different channels, weights or methods; copy the same files to all"
        )
    if team.leads:
        print_notes(first.notes)
    team.own(first.study.warm_up)

    folder = team.lead(
        partial(folders.claim_folder, settings.out, config, settings.resume, folders.RESULTS_ROOT)
    )
    try:
        if sweep is None:
            _run_plan(first, folder, "Evaluating", team)
        else:
            _run_sweep(planner, sweep, config, folder, team)
    except (KeyboardInterrupt, OSError, MemoryError) as error:
        folders.add_resume_hint(error, "evaluate", folder)
        raise
    return folder, first.notes


def _check_all_points(planner: "Planner", sweep: SweepRange | None) -> "Plan":
    """The first point's plan. The others are made again in turn, as each may hold a file in memory."""
    if sweep is None:
        return planner.plan()
    for value in reversed(sweep.values):
        try:
            plan = planner.plan(**{sweep.setting: value})
        except InputError as error:
            raise InputError(f"at {sweep.setting}={value:g} of the sweep, {error}") from error
    return plan


def _sweep_config(first: dict[str, Any], sweep: SweepRange) -> dict[str, Any]:
    config = {name: value for name, value in first.items() if name != sweep.setting}
    return config | {"sweep": f"{sweep.setting}={','.join(map(str, sweep.values))}"}


def _run_sweep(
    planner: "Planner", sweep: SweepRange, config: dict[str, Any], folder: Path, team: Team
) -> None:
    from beamsel.report.findings import point_name
    from beamsel.study.stored import save_sweep

    for value in sweep.values:
        name = point_name(sweep.setting, value)
        plan = team.own(partial(planner.plan, **{sweep.setting: value}))
        team.own(plan.study.warm_up)
        team.lead(partial(save_config, folder / name / folders.CONFIG_FILE, plan.config))
        _run_plan(plan, folder / name, name, team)
    team.lead(partial(save_sweep, folder, sweep.setting, sweep.values, config))


def _run_plan(plan: "Plan", folder: Path, title: str, team: Team) -> None:
    from beamsel.study.runner import run_study

    with progress(title, plan.study.samples, show=team.leads) as advance:
        run_study(plan.study, folder, plan.config, plan.notes, team, advance)
