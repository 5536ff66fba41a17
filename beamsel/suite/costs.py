"""What a method costs on a case: its time and its arithmetic, measured alike for every method."""

import math
import warnings
from contextlib import nullcontext
from typing import NamedTuple

from beamsel import kernels
from beamsel.estimation.knowledge import Estimation, Knowledge
from beamsel.flops.counter import counting
from beamsel.methods.catalog import REFERENCE
from beamsel.methods.finding import LabelledMethod, built_in
from beamsel.study.complexity import COUNTED_CHANNELS
from beamsel.suite.channels import CaseChannels

TIMED_CHANNELS = 64
# One stall of the machine can double a short pass. So a time is the best of several, if they are quick.
_PASSES = 5
_ENOUGH_SECONDS = 1.5


class Seconds(NamedTuple):
    """The time of one pass over the timed channels."""

    selector: float
    pipeline: float  # with the probing's choices and the estimator


class Stopwatch:
    """Times methods on the first channels of a case, as multiples of the time that greedy takes to select."""

    def __init__(self, case: CaseChannels) -> None:
        self._case = case
        self._timed = case.observe(range(min(TIMED_CHANNELS, len(case.H))))
        self._counted = case.observe(range(min(COUNTED_CHANNELS, len(case.H))))
        self._units = {in_torch: self._greedy_seconds(in_torch) for in_torch in (False, True)}

    def costs(self, each: LabelledMethod) -> dict[str, float]:
        """The figures of an entry that tell its cost. Code that computes outside torch has no `mflop`."""
        with warnings.catch_warnings(action="ignore"):  # the run that is scored has given them
            seconds = self._best_seconds(each, in_torch=False)
            is_compiled = self._uses_kernels(each)
            torch_seconds = self._best_seconds(each, in_torch=True) if is_compiled else seconds
            flop = self._flop(each)
        own_seconds = seconds.pipeline if each.stages else seconds.selector
        costs = {"time": own_seconds / self._units[False]}
        costs["torch_time"] = torch_seconds.pipeline / self._units[True]
        if is_compiled:
            costs["compiled_time"] = seconds.pipeline / self._units[False]
        if not math.isnan(flop):
            costs["mflop"] = flop / 1e6
        return costs

    def _greedy_seconds(self, in_torch: bool) -> float:
        greedy = LabelledMethod(REFERENCE, REFERENCE, built_in(REFERENCE), kind=REFERENCE)
        knowledge = Knowledge(self._case.seen[:TIMED_CHANNELS])
        with kernels.switched_off() if in_torch else nullcontext():
            return min(greedy.run(knowledge, self._case.study.problem)[1] for _ in range(_PASSES))

    def _best_seconds(self, each: LabelledMethod, in_torch: bool) -> Seconds:
        passes: list[Seconds] = []
        with kernels.switched_off() if in_torch else nullcontext():
            while len(passes) < _PASSES and sum(taken.pipeline for taken in passes) < _ENOUGH_SECONDS:
                passes.append(self._one_pass(each))
        return Seconds(*map(min, zip(*passes, strict=True)))

    def _one_pass(self, each: LabelledMethod) -> Seconds:
        study = self._case.study
        knowledge = self._timed.anew()[each.pipeline(study.csi)]
        _, seconds = each.run(knowledge, study.problem)
        if not isinstance(knowledge, Estimation):
            return Seconds(seconds, seconds)
        before = knowledge.probing_seconds if each.method.takes_measurement else knowledge.seconds
        return Seconds(seconds, before + seconds)

    def _uses_kernels(self, each: LabelledMethod) -> bool:
        study = self._case.study
        with kernels.watching() as served:
            each.method.warm_up(self._counted.anew()[each.pipeline(study.csi)], study.problem)
        return any(served)

    def _flop(self, each: LabelledMethod) -> float:
        """The operations of the whole pipeline for one channel, or NaN if they cannot all be counted."""
        study = self._case.study
        pipeline = each.pipeline(study.csi)
        try:
            with kernels.switched_off():
                with counting() as of_stages:
                    knowledge = self._counted.anew()[pipeline]
                    seen = knowledge.outline if each.method.takes_measurement else knowledge.channel
                of_selector = each.method.count_flops(knowledge, study.problem)
        except Exception:  # the method has run, and its beams are worth more than this figure
            return math.nan
        if of_stages.without_rule or of_selector.without_rule:
            return math.nan
        return of_stages.flop / len(seen) + of_selector.flop
