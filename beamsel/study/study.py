"""One study: a system, its channels and the methods that all see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch

from beamsel.channels.sources.source import ChannelSource
from beamsel.estimation.settings import CSI
from beamsel.estimation.stage import observe
from beamsel.methods.method import Method
from beamsel.methods.registry import check_feasible
from beamsel.methods.selections import StoredSelections
from beamsel.problem.problem import Task
from beamsel.study.recorded import RecordedBeams
from beamsel.study.settings import Evaluation, sample_count
from beamsel.system import System, check_rf_chains
from beamsel.tensors import Channels

_CPU_BATCH_BYTES, _ACCELERATOR_BATCH_BYTES = 128 << 20, 512 << 20
_MAX_BATCH = 256
# A batch is what an interruption loses, and a search takes seconds a channel.
_MAX_BATCH_OF_SEARCH = 8


@dataclass(frozen=True)
class Study:
    settings: Evaluation
    source: ChannelSource
    methods: Sequence[Method]
    device: torch.device
    knowledge: CSI = CSI()

    @property
    def system(self) -> System:
        return self.source.system

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    @property
    def kinds(self) -> list[str | None]:
        return [method.kind for method in self.methods]

    @property
    def samples(self) -> int:
        return sample_count(self.settings.samples, self.source.samples)

    @property
    def batch_size(self) -> int:
        """Set by the study alone, never by timing or the number of processes, so that results repeat."""
        system = self.system
        # Scoring holds a number per subcarrier and SNR, which outgrows the channel if the array is small.
        entries = system.subcarriers * max(system.antennas * system.users, len(self.settings.snr_db) + 64)
        limit = _MAX_BATCH_OF_SEARCH if self.searches else _MAX_BATCH
        room = _CPU_BATCH_BYTES if self.device.type == "cpu" else _ACCELERATOR_BATCH_BYTES
        return min(max(room // (8 * entries), 1), limit)

    @property
    def searches(self) -> bool:
        return not {"optimal", "exhaustive"}.isdisjoint(self.kinds)

    @property
    def follows_paper(self) -> bool:
        """Whether rates are the paper's zero-forcing on the true channel, as Proposition 2 needs."""
        return self.settings.precoder == "zf" and self.knowledge.precoder_knows == "channel"

    @property
    def knows_optimum(self) -> bool:
        """A search proves the optimum of the paper's zero-forcing, on the channel it was shown."""
        return self.searches and self.settings.precoder == "zf" and self.knowledge.is_perfect

    def task(self, first_sample: int = 0) -> Task:
        settings = self.settings
        return Task(
            self.system.rf_chains,
            settings.design_snr_db,
            settings.seed,
            first_sample,
            settings.checkpoint,
            settings.tolerance,
            settings.max_nodes,
        )

    def channels(self, batch: range) -> tuple[Channels, Channels]:
        """The true channels, and what the methods see of them."""
        H = self.source.batch(batch.start, batch.stop, self.device)
        if self.knowledge.is_perfect:
            return H, H
        return H, observe(H, self.knowledge, self.system, self.settings.seed, batch.start)

    def check(self) -> None:
        """Refuse what would fail later, without running anything."""
        system = self.system
        check_rf_chains(system.rf_chains, system.antennas, system.users)
        for method in self.methods:
            if method.kind:
                check_feasible(method.kind, (system.subcarriers, system.antennas, system.users), self.task())
            elif isinstance(method.select, StoredSelections):
                method.select.check(system, self.samples, self.source.samples)

    def warm_up(self) -> None:
        """Run every method once, untimed: kernels load, and a broken method fails before the run starts."""
        # Two samples, since with one a function that squeezes its axes would pass or fail by accident.
        _, seen = self.channels(range(min(2, self.samples, self.batch_size)))
        for method in self.methods:
            if isinstance(method.select, RecordedBeams):
                continue
            if method.kind == "exhaustive":  # with as many beams as chains there is one set to try
                method.run(seen[:, :, : self.system.rf_chains].contiguous(), self.task())
            else:
                method.run(seen, replace(self.task(), max_nodes=1))
