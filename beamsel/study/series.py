"""The studies of one evaluation: a single one, or one for each value of a sweep."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.progress import progress
from beamsel.runs.arguments import Arguments
from beamsel.runs.config import PROVENANCE, save_config
from beamsel.runs.folders import CONFIG_FILE
from beamsel.study import adding
from beamsel.study.planning import Plan, Planner
from beamsel.study.processes import ProcessGroup
from beamsel.study.results import Results
from beamsel.study.runner import Progress, run_in_folder, run_in_memory
from beamsel.study.stored import save_sweep
from beamsel.study.sweeps import parse_sweep
from beamsel.summary import Sweep, point_name


class Series:
    """Making one checks every point, so that nothing starts which cannot finish."""

    def __init__(self, arguments: Arguments, team: ProcessGroup) -> None:
        self._team, self._earlier = team, _earlier_study(arguments.values.get("add_to"), team)
        if self._earlier is not None:
            arguments = adding.with_settings_of(self._earlier, arguments)
        self._planner = team.own(partial(Planner, arguments))
        self.settings = self._planner.settings
        self._sweep = parse_sweep(self.settings.sweep) if self.settings.sweep else None
        if self._earlier is not None and self._earlier.config["sweep"] != (self._sweep and str(self._sweep)):
            raise InputError("cannot add to the study with another sweep; leave --sweep out")
        self.in_memory = {
            name: value
            for name in ("channels", "estimator")
            if not isinstance(value := arguments.values.get(name), str | Path | None)
        }

        # Later points are planned again in turn, as each may hold a file in memory.
        for value in reversed(self._sweep.values) if self._sweep else [None]:
            self.first = team.own(partial(self._plan, value))
        self.config = self.first.config
        if self._sweep:
            implied = ["antennas"] * bool(self.config["array"])
            self.config = {
                name: value
                for name, value in self.config.items()
                if name not in (self._sweep.setting, *implied)
            } | {"sweep": str(self._sweep)}
        hashes = team.each(lambda: self.config[PROVENANCE]["sha256"])
        if any(other != hashes[0] for other in hashes):
            raise InputError(
                "the processes read different channels, weights or methods; copy the same files to all"
            )

    def run(self) -> Results:
        points = []
        for name, plan in self._plans():
            with self._progress(name, plan) as advance:
                points.append(run_in_memory(plan, self._team, advance))
        findings, samples = map(list, zip(*points, strict=True))
        sweep = self._sweep and Sweep(self._sweep.setting, self._sweep.values, self.config, findings)
        return Results(sweep or findings[0], samples)

    def run_in(self, folder: Path) -> None:
        for name, plan in self._plans():
            if name:
                self._team.lead(partial(save_config, folder / name / CONFIG_FILE, plan.config))
            with self._progress(name, plan) as advance:
                run_in_folder(plan, folder / name, self._team, advance)
        if self._sweep:
            self._team.lead(partial(save_sweep, folder, self._sweep.setting, self._sweep.values, self.config))

    def _plans(self) -> Iterator[tuple[str, Plan]]:
        """Each with the name of its folder, which is empty outside a sweep."""
        if self._sweep is None:
            yield "", self.first
            return
        for value in self._sweep.values:
            plan = self._team.own(partial(self._plan, value))
            self._team.own(plan.study.warm_up)
            yield point_name(self._sweep.setting, value), plan

    def _plan(self, value: Any) -> Plan:
        changed = {self._sweep.setting: value} if self._sweep else {}
        try:
            plan = self._planner.plan(self._earlier is None, **changed)
            if self._earlier is None:
                return plan
            return adding.joined(self._earlier.points[value] if self._sweep else self._earlier, plan)
        except InputError as error:
            if self._sweep is None:
                raise
            raise InputError(f"at {point_name(self._sweep.setting, value)} of the sweep, {error}") from error

    def _progress(self, name: str, plan: Plan) -> AbstractContextManager[Progress]:
        return progress(
            name or "Evaluating", plan.study.samples, self._team.leads and not self.settings.quiet
        )


def _earlier_study(add_to: object, team: ProcessGroup) -> Results | None:
    if isinstance(add_to, Path):
        return team.lead(partial(Results._read, add_to))
    if add_to is None or isinstance(add_to, Results):
        return add_to
    raise InputError(f"add_to is of type {type(add_to).__name__}; give Results, or the folder of a study")
