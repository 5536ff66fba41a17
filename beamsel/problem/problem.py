"""What a selector is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from beamsel.errors import require_decibels, require_integer, require_number
from beamsel.methods.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE
from beamsel.tensors import Beams, Channels


@dataclass(frozen=True)
class Task:
    """Everything a selector may use besides the channel."""

    rf_chains: int
    snr_db: float = 20.0
    seed: int = 0
    first_sample: int = 0  # where the batch starts in the run, so that random draws ignore batching
    checkpoint: Path | None = None
    tolerance: float = DEFAULT_TOLERANCE
    max_nodes: int = DEFAULT_MAX_NODES

    def __post_init__(self) -> None:
        require_integer("rf_chains", self.rf_chains)
        require_decibels("snr_db", self.snr_db)
        require_integer("seed", self.seed, minimum=0)
        require_number("tolerance", self.tolerance, 0, 1)
        require_integer("max_nodes", self.max_nodes)
        for name in ("rf_chains", "max_nodes"):
            object.__setattr__(self, name, int(getattr(self, name)))  # a small NumPy integer would overflow

    @property
    def snr(self) -> float:
        return 10 ** (float(self.snr_db) / 10)


# Returns `rf_chains` different beams per sample, in rising order, on H's device. It leaves H unchanged.
Selector = Callable[[Channels, Task], Beams]
