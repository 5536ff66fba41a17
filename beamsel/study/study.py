"""One study: a problem, its channels, and the methods that all see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch

from beamsel.channels.sources.past import Past, open_past
from beamsel.channels.sources.source import ChannelSource
from beamsel.estimation.catalog import ESTIMATOR
from beamsel.estimation.knowledge import Observation
from beamsel.estimation.measurements import Reports
from beamsel.estimation.measuring import instants_of
from beamsel.estimation.settings import CSI
from beamsel.estimation.site import Site
from beamsel.estimation.user_stage import UserStage
from beamsel.methods.finding import LabelledMethod, entries_of, require_support, rows_of
from beamsel.methods.naming import MethodEntry
from beamsel.methods.saved_beams import SavedBeams
from beamsel.plugins.answers import Answer, Answers, condensed
from beamsel.problem.objective import Objective, find_objective
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.problem.problem import Problem
from beamsel.problem.solution import FullyDigital, Solution
from beamsel.runs.notes import WARNING
from beamsel.study.beam_prediction import column_names
from beamsel.study.precompile import compiling_ahead
from beamsel.study.settings import Evaluation, sample_count
from beamsel.study.user_metrics import UserMetric
from beamsel.system import System
from beamsel.tensors import Channels

_CPU_BATCH_BYTES = 128 << 20
_ACCELERATOR_BATCH_BYTES = 512 << 20
_OTHER_SNRS = 64  # room for the SNRs that are scored beside those of the curves


@dataclass(frozen=True)
class Study:
    """All that is needed to score any batch of one study, or of one point of a sweep."""

    evaluation: Evaluation
    source: ChannelSource
    methods: Sequence[LabelledMethod]
    device: torch.device
    csi: CSI = CSI()
    metrics: Sequence[UserMetric] = ()
    config: Mapping[str, Any] = field(default_factory=dict)  # the settings that repeat it
    notes: Sequence[str] = ()  # what the user should know before it runs
    site: Site | None = None  # the training users, if any pipeline is fitted to them
    scores_old_channel: bool = False  # with greedy, as the yardstick of a sweep over the distance moved

    @property
    def system(self) -> System:
        return self.source.system

    @cached_property
    def problem(self) -> Problem:
        """What the methods are told."""
        evaluation = self.evaluation
        objective = find_objective(evaluation.objective)
        return Problem(self.system, evaluation.design_snr_db, objective, self.csi.is_perfect, evaluation.seed)

    @cached_property
    def precoder(self) -> Objective:
        """The precoder that solutions are scored by."""
        return find_objective(self.evaluation.precoder, "precoder")

    @cached_property
    def past(self) -> Past | None:
        """The instants at which the channels are measured, if users move."""
        return open_past(self.source, self.csi.motion, self.csi.history)

    @cached_property
    def pipelines(self) -> list[CSI]:
        """For each method, the study's measurement with that method's probing and estimator."""
        return [each.pipeline(self.csi) for each in self.methods]

    @property
    def estimates_in_use(self) -> list[CSI | None]:
        """The pipeline whose estimate counts for each method, and last for fully digital.

        It is None where none does: with no measurement, or for a method that works from the raw one.
        """
        if self.csi.is_perfect:
            return [None] * (len(self.methods) + 1)
        if self.csi.precoder_knows == "estimate":
            return [*self.pipelines, self.csi]
        pairs = zip(self.methods, self.pipelines, strict=True)
        used = [None if each.method.takes_measurement else pipeline for each, pipeline in pairs]
        # Fully digital needs no estimate. Its row shows the study's, or else the only one that is used.
        distinct = set(used) - {None}
        if self.csi in distinct:
            return [*used, self.csi]
        return [*used, distinct.pop() if len(distinct) == 1 else None]

    @property
    def metric_names(self) -> list[str]:
        """The columns that the user's metrics and a measurement by reports add."""
        return [*(metric.name for metric in self.metrics), *column_names(self.csi)]

    @property
    def labels(self) -> list[str]:
        return [each.label for each in self.methods]

    @property
    def rows(self) -> dict[str, list[int]]:
        return rows_of(self.methods)

    @property
    def entries(self) -> list[MethodEntry]:
        return entries_of(self.methods)

    @property
    def samples(self) -> int:
        return sample_count(self.evaluation.samples, self.source.samples)

    @property
    def batch_size(self) -> int:
        """The channels in a batch. Neither timing nor the number of processes sets it, so results repeat."""
        system = self.system
        # Scoring holds a number per subcarrier and SNR, which outgrows the channel if the array is small.
        scored = system.subcarriers * (len(self.evaluation.snr_db) + _OTHER_SNRS)
        sample_bytes = 8 * max(self.csi.sample_entries(system), scored)
        room = _CPU_BATCH_BYTES if self.device.type == "cpu" else _ACCELERATOR_BATCH_BYTES
        limits = [each.method.max_batch for each in self.methods]
        return min([max(room // sample_bytes, 1), *limits])

    @property
    def follows_paper(self) -> bool:
        """Whether rates are the paper's zero-forcing on the true channel, as Proposition 2 needs."""
        return isinstance(self.precoder, ZeroForcing) and self.csi.precoder_knows == "channel"

    @property
    def seeks_optimum(self) -> bool:
        """Whether a method proves a bound or tries every set."""
        return any(each.method.gives_bound or each.method.finds_optimum for each in self.methods)

    @property
    def knows_optimum(self) -> bool:
        """Whether that proof holds here: for the precoder that is scored, and for the true channel."""
        return self.seeks_optimum and self.precoder == self.problem.objective and self.csi.is_perfect

    @property
    def warnings(self) -> list[str]:
        """What the methods have warned of as they ran, as notes."""
        return [WARNING + warning for each in self.methods for warning in each.method.warnings()]

    def problem_at(self, first_sample: int) -> Problem:
        """The problem of the batch that starts at this sample."""
        return replace(self.problem, first_sample=first_sample)

    def channels(self, batch: range) -> tuple[Channels, Observation]:
        """The true channels, and what the methods may know of them."""
        H = self.source.batch(batch.start, batch.stop, self.device)
        return H, self.observe(H, batch)

    def observe(self, H: Channels, batch: range) -> Observation:
        """What the methods may know of H, which holds the channels of this batch."""
        instants = instants_of(self.past, batch.start, batch.stop, self.device)
        return Observation(H, self.csi, self.problem_at(batch.start), site=self.site, instants=instants)

    def solve(self, known: Observation, first_sample: int) -> list[tuple[Solution, float]]:
        """Each method's checked solution, and the seconds that it took."""
        pairs = zip(self.methods, self.pipelines, strict=True)
        return [each.run(known[pipeline], self.problem_at(first_sample)) for each, pipeline in pairs]

    def check(self) -> None:
        """Refuse what would fail later, without running anything."""
        self.csi.check(self.system)
        if self.csi.precoder_knows == "estimate":
            self.precoder.check_estimate()
        _ = self.past  # which refuses channels that cannot move
        if self.methods:  # channels alone need no feasible number of RF chains
            replace(self.problem, objective=self.precoder)  # checks that the precoder can serve the users
        for each in self.methods:
            each.pipeline(self.csi).check(self.system)
            require_support(each.method, self.problem)
            if isinstance(each.method, SavedBeams):
                each.method.check(self.system, self.samples, self.source.samples)

    def warm_up(self) -> Answers:
        """Run everything once, untimed: kernels load, and broken code fails before the run starts.

        Returns the answers that each piece of the user's code gave, by its role.
        """
        problem = self.problem
        answers: dict[str, Answer | None] = {}
        with compiling_ahead([each.kind for each in self.methods if each.kind], self.device):
            # Two samples, since with one a function that squeezes its axes would pass or fail by accident.
            H, known = self.channels(range(min(2, self.samples, self.batch_size)))
            self.precoder.scored_rates(H[:, :1], FullyDigital(H.shape[2]), [problem.snr_db])
            for role, objective in (("objective", problem.objective), ("precoder", self.precoder)):
                answers[role] = objective.answer(self.system.users, problem.snr)
            answers |= self._answers_of_stages(known)
            for each, pipeline in zip(self.methods, self.pipelines, strict=True):
                answers[f"method {each.label}"] = each.method.warm_up(known[pipeline], problem)
            for metric in self.metrics:
                answers[f"metric {metric.name}"] = metric.warm_up(H, problem)
        return {role: answer for role, answer in answers.items() if answer is not None}

    def _answers_of_stages(self, known: Observation) -> dict[str, Answer | None]:
        """What each of the user's estimators and probings gives for the first sample, by its role."""
        pipelines = {(role, ""): self.csi for role in self.csi.stages}
        for each, pipeline in zip(self.methods, self.pipelines, strict=True):
            pipelines |= {(role, f" of {each.label}"): pipeline for role in each.stages}
        answers: dict[str, Answer | None] = {}
        for (role, owner), pipeline in pipelines.items():
            if not isinstance(pipeline.stages[role], UserStage):
                continue
            knowledge = known[pipeline]
            if role == ESTIMATOR:
                answers[role + owner] = condensed([knowledge.channel[:1]])
            elif isinstance(knowledge.measurement, Reports):
                answers[role + owner] = condensed([knowledge.measurement.beams[:1].double()])
        return answers
