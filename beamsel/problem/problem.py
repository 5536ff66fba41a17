"""All that a method may know besides the channel."""

from dataclasses import dataclass, field

from beamsel.errors import require_decibels, require_integer
from beamsel.problem.objective import Objective
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.system import System, check_rf_chains


@dataclass(frozen=True)
class Problem:
    """Maximise the objective's sum-rate at `snr_db`, with the system's RF chains."""

    system: System
    snr_db: float = 20.0
    objective: Objective = field(default_factory=ZeroForcing)
    exact: bool | None = True  # whether the method sees the true channel or an estimate; None if unknown
    seed: int = 0
    first_sample: int = 0  # where the batch starts in the run, so that random draws ignore batching

    def __post_init__(self) -> None:
        require_decibels("snr_db", self.snr_db)
        require_integer("seed", self.seed, minimum=0)
        system = self.system
        check_rf_chains(system.rf_chains, system.antennas, system.users, self.objective.needs_chain_per_user)

    @property
    def rf_chains(self) -> int:
        return self.system.rf_chains

    @property
    def is_papers(self) -> bool:
        """Whether the objective is the paper's zero-forcing, for which the searches have a fast path."""
        return type(self.objective) is ZeroForcing

    @property
    def snr(self) -> float:
        return 10 ** (float(self.snr_db) / 10)
