"""From methods to their entries: their beams for a case, and what those cost."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np
import torch

from beamsel.errors import InputError
from beamsel.estimation.catalog import PROBING
from beamsel.estimation.knowledge import Knowledge
from beamsel.estimation.measurements import Reports
from beamsel.estimation.user_stage import UserStage
from beamsel.methods.finding import LabelledMethod, require_support
from beamsel.plugins.answers import Answer, Answers, condensed
from beamsel.problem.solution import no_selection, selected_beams
from beamsel.study.parts import batches
from beamsel.study.plan import load_methods
from beamsel.study.settings import Evaluation
from beamsel.suite.cases import CASES, Case
from beamsel.suite.channels import HOST, CaseChannels, build_case
from beamsel.suite.costs import Stopwatch
from beamsel.suite.entries import Entry
from beamsel.suite.stages import (
    check_estimator,
    described_stages,
    learned_parameters,
    with_best_estimator,
    with_suitable_stages,
)

_FAILURES = (InputError, RuntimeError, MemoryError)  # the last two as from weights for another system


class Entrants:
    """Methods by label, each a list of its seeds. They are all loaded at once, so that errors come early."""

    def __init__(self, methods: Any, best_estimator: bool = False) -> None:
        evaluation = Evaluation(methods)
        self.targets = dict(evaluation.selectors)
        self.methods = load_methods(evaluation, HOST)
        self._gives_best_estimator = best_estimator
        for each in self.methods:
            check_estimator(each)

    def seeds(self, label: str, case: str) -> list[LabelledMethod]:
        """The methods behind one row, with the stages that they have in this case."""
        of_row = [each for each in self.methods if label == (each.seed_of or each.label)]
        return [self._in_case(each, CASES[case]) for each in of_row]

    def answers(self, cases: Iterable[str]) -> Answers:
        """What the user's code gives for two channels, of the first case of each kind of measurement."""
        answers: dict[str, Answer | None] = {}
        first_of_each = {CASES[name].csi: name for name in reversed(list(cases))}
        own = [each for each in self.methods if each.kind is None or each.stages]
        for name in first_of_each.values() if own else ():
            case = build_case(name, samples=2)
            for each in own:
                with suppress(*_FAILURES):  # the run itself gives the reason
                    answers |= _answers(case, self._in_case(each, CASES[name]))
        return {role: answer for role, answer in answers.items() if answer is not None}

    def enter(
        self, case: CaseChannels, entries: Sequence[Entry], keep: Callable[[Entry], None] = lambda entry: None
    ) -> None:
        """Add the case to each entry, and `keep` that: its beams and costs, or the reason why it has none."""
        with _one_thread():
            stopwatch = Stopwatch(case)
            for entry in entries:
                seeds = self.seeds(entry.label, case.name)
                try:
                    entry.beams[case.name] = np.stack([select(case, each) for each in seeds])
                except _FAILURES as error:
                    entry.reasons[case.name] = _reason(case, seeds[0], error)
                else:
                    entry.figures[case.name] = _figures(case, seeds, stopwatch)
                    if seeds[0].stages:
                        entry.pipelines[case.name] = described_stages(case, seeds[0])
                # Only now, since a lazy layer counts once it has run.
                entry.parameters = max(entry.parameters, *map(learned_parameters, seeds))
                keep(entry)

    def _in_case(self, each: LabelledMethod, case: Case) -> LabelledMethod:
        suited = with_suitable_stages(each, case)
        return with_best_estimator(suited, case) if self._gives_best_estimator else suited


def select(case: CaseChannels, each: LabelledMethod) -> np.ndarray:
    """The method's checked beams for all the channels of a case."""
    study = case.study
    if not each.method.selects:
        raise no_selection(each.owner, "the leaderboard")
    if study.source.file_hash in each.trained_on:
        raise InputError(f"{each.owner} was trained on this case's users; train it on the case's own data")
    require_support(each.method, study.problem)
    each.method.warm_up(_knowledge(case, each, range(2)), study.problem)
    beams = []
    for batch in batches(len(case.H), replace(study, methods=[each]).batch_size):
        solution, _ = each.run(_knowledge(case, each, batch), study.problem_at(batch.start))
        beams.append(selected_beams(solution, each.owner, "the leaderboard"))
    return torch.cat(beams).sort().values.numpy()


def _knowledge(case: CaseChannels, each: LabelledMethod, batch: range) -> Knowledge:
    """What the method may know of a batch. One with no stage of its own gets the case's default estimate."""
    pipeline = each.pipeline(case.study.csi)
    if each.stages:
        return case.observe(batch)[pipeline]
    samples = slice(batch.start, batch.stop)
    measurement = case.knowledge.measurement
    return Knowledge(case.seen[samples], None if measurement is None else measurement[samples])


def _reason(case: CaseChannels, each: LabelledMethod, error: Exception) -> str:
    """Why a method has no beams for a case."""
    measurement = case.knowledge.measurement
    if each.method.takes_measurement and measurement is None:
        return f"{each.owner} takes a measurement, and this track has none; give --track limited"
    reason = str(error) if isinstance(error, InputError) else f"{each.owner} failed: {error}"
    if measurement is not None and (each.method.takes_measurement or isinstance(each.estimator, UserStage)):
        reason += f" (this case's measurement is beamsel.{type(measurement).__name__})"
    return reason


def _figures(case: CaseChannels, seeds: Sequence[LabelledMethod], stopwatch: Stopwatch) -> dict[str, float]:
    """The means over the seeds. A figure whose measurement fails is left out, since the beams still stand."""
    figures = {}
    with suppress(*_FAILURES):
        costs = [stopwatch.costs(each) for each in seeds]
        known = [kind for kind in costs[0] if all(kind in of_seed for of_seed in costs)]
        figures = {kind: fmean(of_seed[kind] for of_seed in costs) for kind in known}
    helped = [with_best_estimator(each, CASES[case.name]) for each in seeds]
    if helped[0] is not seeds[0]:
        with suppress(*_FAILURES):
            figures["best_estimator_rate"] = fmean(case.rates(select(case, each)).mean() for each in helped)
    return figures


def _answers(case: CaseChannels, each: LabelledMethod) -> dict[str, Answer | None]:
    knowledge = _knowledge(case, each, range(2))
    where = f"{each.label} on {case.name}"
    answers = {f"method {where}": each.method.warm_up(knowledge, case.study.problem)}
    if isinstance(each.estimator, UserStage):
        answers[f"estimator of {where}"] = condensed([knowledge.channel])
    if PROBING in each.stages and isinstance(knowledge.measurement, Reports):
        answers[f"probing of {where}"] = condensed([knowledge.measurement.beams.double()])
    return answers


@contextmanager
def _one_thread() -> Iterator[None]:
    """Times on one thread compare between machines, since not every method gains alike from more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
