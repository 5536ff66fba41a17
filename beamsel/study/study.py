"""One study: a problem, its channels and the methods that all see them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch

from beamsel.channels.sources.source import ChannelSource
from beamsel.estimation.settings import CSI
from beamsel.estimation.stage import observe
from beamsel.methods.entries import Entry
from beamsel.methods.finding import LabelledMethod, require_support
from beamsel.methods.stored import StoredSelections
from beamsel.problem.objective import Objective, find_objective
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.problem.problem import Problem
from beamsel.problem.solution import FullyDigital, Solution
from beamsel.study.precompile import compiling_ahead
from beamsel.study.settings import Evaluation, sample_count
from beamsel.system import System
from beamsel.tensors import Channels

_CPU_BATCH_BYTES, _ACCELERATOR_BATCH_BYTES = 128 << 20, 512 << 20


@dataclass(frozen=True)
class Study:
    evaluation: Evaluation
    source: ChannelSource
    methods: Sequence[LabelledMethod]
    device: torch.device
    csi: CSI = CSI()
    config: Mapping[str, Any] = field(default_factory=dict)  # which repeats it
    notes: Sequence[str] = ()  # what the user should know before it runs

    @property
    def system(self) -> System:
        return self.source.system

    @cached_property
    def problem(self) -> Problem:
        evaluation = self.evaluation
        objective = find_objective(evaluation.objective)
        return Problem(self.system, evaluation.design_snr_db, objective, self.csi.is_perfect, evaluation.seed)

    @cached_property
    def precoder(self) -> Objective:
        """What solutions are scored by."""
        return find_objective(self.evaluation.precoder, "precoder")

    @property
    def labels(self) -> list[str]:
        return [each.label for each in self.methods]

    @property
    def rows(self) -> dict[str, list[int]]:
        """The methods behind each row of the results: one, or the seeds that share a label."""
        rows: dict[str, list[int]] = {}
        for index, each in enumerate(self.methods):
            rows.setdefault(each.seed_of or each.label, []).append(index)
        return rows

    @property
    def entries(self) -> list[Entry]:
        """How to ask for each row again."""
        targets = {label: [self.methods[at].target for at in row] for label, row in self.rows.items()}
        return [Entry(label, each if len(each) > 1 else each[0]) for label, each in targets.items()]

    @property
    def samples(self) -> int:
        return sample_count(self.evaluation.samples, self.source.samples)

    @property
    def batch_size(self) -> int:
        """Set by the study alone, never by timing or the number of processes, so that results repeat."""
        system = self.system
        # Scoring holds a number per subcarrier and SNR, which outgrows the channel if the array is small.
        entries = system.subcarriers * max(system.antennas * system.users, len(self.evaluation.snr_db) + 64)
        room = _CPU_BATCH_BYTES if self.device.type == "cpu" else _ACCELERATOR_BATCH_BYTES
        return min(max(room // (8 * entries), 1), *(each.method.max_batch for each in self.methods))

    @property
    def follows_paper(self) -> bool:
        """Whether rates are the paper's zero-forcing on the true channel, as Proposition 2 needs."""
        return isinstance(self.precoder, ZeroForcing) and self.csi.precoder_knows == "channel"

    @property
    def seeks_optimum(self) -> bool:
        return any(each.method.gives_bound or each.method.finds_optimum for each in self.methods)

    @property
    def knows_optimum(self) -> bool:
        """A proof holds for the problem's objective, and for the channel that the method was shown."""
        return self.seeks_optimum and self.precoder == self.problem.objective and self.csi.is_perfect

    def channels(self, batch: range) -> tuple[Channels, Channels]:
        """The true channels, and what the methods see of them."""
        H = self.source.batch(batch.start, batch.stop, self.device)
        return H, observe(H, self.csi, self.system, self.evaluation.seed, batch.start)

    def solve(self, seen: Channels, first_sample: int) -> list[tuple[Solution, float]]:
        """Each method's checked solution, and its seconds."""
        return [each.run(seen, replace(self.problem, first_sample=first_sample)) for each in self.methods]

    def check(self) -> None:
        """Refuse what would fail later, without running anything."""
        self.csi.check(self.system)
        if self.csi.precoder_knows == "estimate":
            self.precoder.check_estimate()
        if self.methods:  # channels alone need no feasible number of RF chains
            replace(self.problem, objective=self.precoder)  # checks that the precoder can serve the users
        for each in self.methods:
            require_support(each.method, self.problem)
            if isinstance(each.method, StoredSelections):
                each.method.check(self.system, self.samples, self.source.samples)

    def warm_up(self) -> None:
        """Run every method once, untimed: kernels load, and a broken method fails before the run starts."""
        with compiling_ahead([each.kind for each in self.methods if each.kind], self.device):
            # Two samples, since with one a function that squeezes its axes would pass or fail by accident.
            H, seen = self.channels(range(min(2, self.samples, self.batch_size)))
            self.precoder.sum_rate(H[:, :1], FullyDigital(H.shape[2]), [self.problem.snr_db])
            for each in self.methods:
                each.method.warm_up(seen, self.problem)
