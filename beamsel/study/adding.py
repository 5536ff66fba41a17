"""Adding methods to a finished study, on its channels and with its settings.

Its own methods become look-ups of their solutions. Scoring those again is quick, and gives all that paired
comparisons with a new method need.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from beamsel.errors import InputError
from beamsel.methods.catalog import DIGITAL
from beamsel.methods.finding import LabelledMethod, built_in, option_types
from beamsel.methods.method import Method
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Certificate, Selection, Solution
from beamsel.runs.config import PROVENANCE
from beamsel.runs.folders import difference
from beamsel.study.results import Results
from beamsel.study.scoring import score_batch
from beamsel.study.settings import GROUPS, METHOD_SETTINGS
from beamsel.study.study import Study
from beamsel.tensors import Channels

# These may differ from the study's, unless one of its methods took them.
_MAY_CHANGE = ("methods", "selections", "channels", "index_base", *METHOD_SETTINGS)


class Recorded(Method):
    def __init__(
        self, solution: Solution, seconds_per_channel: float, original: Method | type[Method]
    ) -> None:
        self._solution, self._seconds_per_channel = solution, seconds_per_channel
        self.max_batch = original.max_batch
        self.gives_bound, self.finds_optimum = original.gives_bound, original.finds_optimum

    def solve(self, H: Channels, problem: Problem) -> Solution:
        solution = self._solution[problem.first_sample : problem.first_sample + len(H)]
        return replace(solution, **{name: values.to(H.device) for name, values in solution.tensors().items()})

    def timed(self, H: Channels, problem: Problem) -> tuple[Solution, float]:
        return self.solve(H, problem), self._seconds_per_channel * len(H)


def joined(earlier: Results, study: Study) -> Study:
    """The study of the new methods, with the earlier one's put first. Both are of one point of a sweep."""
    summary, before = earlier._summary, earlier.config
    if taken := sorted(set(summary.methods) & set(study.labels)):
        raise InputError(f"the study already has the method {taken[0]}; give the new one another label")
    _require_same_settings(before, study.config, summary.kinds)

    new_methods = [entry for entry in study.config["methods"] if not entry.endswith(f"={DIGITAL}")]
    hashes = before[PROVENANCE]["sha256"] | study.config[PROVENANCE]["sha256"]
    config = {
        **study.config,
        "methods": [*before["methods"], *new_methods],
        "selections": [*before["selections"], *study.config["selections"]],
        PROVENANCE: study.config[PROVENANCE] | {"sha256": hashes},
    }
    evaluation = replace(study.evaluation, methods=config["methods"], selections=config["selections"])
    recorded = replace(study, evaluation=evaluation, methods=_recorded(earlier, study.system.antennas))

    # Hashes do not cover the code that makes the channels, or a function passed as the estimator.
    rates = score_batch(recorded, range(min(2, recorded.samples)))["sum_rate"][:, 0]
    if not np.allclose(rates, earlier.rates[summary.methods[0]][: len(rates)], rtol=1e-3, atol=1e-6):
        raise InputError("the study's channels no longer give the rates that it stored; run it afresh")
    notes = list(dict.fromkeys([*summary.notes, *study.notes]))
    return replace(recorded, methods=[*recorded.methods, *study.methods], config=config, notes=notes)


def _recorded(earlier: Results, antennas: int) -> list[LabelledMethod]:
    summary, samples, beams = earlier._summary, earlier._samples, earlier.beams
    methods = []
    for label, kind, milliseconds in zip(
        summary.selectors, summary.kinds, summary.ms_per_channel, strict=False
    ):
        original = built_in(kind) if kind else Method
        solution = Selection(torch.from_numpy(beams[label]), antennas)
        if original.gives_bound and "closed" in samples:
            proof = {name: torch.tensor(samples[name]) for name in ("upper", "closed", "nodes")}
            # The study takes the lower end from its own scoring of the beams.
            solution = Certificate(solution.beams, antennas, torch.zeros_like(proof["upper"]), **proof)
        methods.append(LabelledMethod(label, "", Recorded(solution, milliseconds / 1e3, original), kind))
    return methods


def _require_same_settings(before: Mapping[str, Any], now: Mapping[str, Any], kinds: list[Any]) -> None:
    fixed = {"index_base"} if before["selections"] else set()
    fixed.update(name for kind in kinds if kind not in (None, DIGITAL) for name in option_types(kind))

    def decisive(config: Mapping[str, Any]) -> dict[str, Any]:
        settings = {name: value for name, value in config.items() if name in fixed or name not in _MAY_CHANGE}
        return settings | {PROVENANCE: {"sha256": {"channels": config[PROVENANCE]["sha256"].get("channels")}}}

    if changed := difference(decisive(before), decisive(now), GROUPS):
        raise InputError(f"cannot add to the study: {changed}; leave that as it was, or start a new study")
