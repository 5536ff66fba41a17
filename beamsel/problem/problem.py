"""All that a method may know besides the channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from beamsel.errors import InputError, require_decibels, require_integer
from beamsel.problem.objective import Objective, find_objective
from beamsel.problem.objectives.zero_forcing import ZeroForcing
from beamsel.system import System, check_rf_chains


@dataclass(frozen=True)
class Problem:
    """The task of a method: to maximise the objective's sum-rate at `snr_db`, with the system's RF chains.

    The built-in methods are told this, and so is any method, network, teacher, loss, estimator or metric
    of yours that has a parameter called `problem`.

    ```python
    def strongest_at_centre(H, problem):
        half = problem.system.subcarriers // 2
        return H[:, half].abs().square().sum(2).topk(problem.rf_chains).indices


    beamsel.evaluate(["greedy", strongest_at_centre], samples=20)

    # To call your code by itself, make a problem for it.
    problem = beamsel.Problem({"users": 4}, objective="wmmse")
    strongest_at_centre(beamsel.generate(2, users=4), problem)
    ```

    Args:
        system: The base station, its band and the channel model. Each setting of the system is an attribute,
            such as `problem.system.bandwidth_ghz`. `system.grid` is the array's polarizations, rows and
            columns. To make a problem, give a dict of the settings that are not the defaults.
        snr_db: The design SNR.
        objective: The precoder to aim at, a `beamsel.Objective`. To make a problem, its name will do.
        exact: Whether H is the true channel (True) or an estimate (False). It is None where that is not
            known, as for a tensor that is given to `beamsel.select`.
        seed: The study's seed, for a method that draws random numbers. Making the channels again from it
            would be cheating.
        first_sample: The number of the batch's first channel in the study, so that random draws can be the
            same however the channels are batched.
    """

    system: System = field(default_factory=System)
    snr_db: float = 20.0
    objective: Objective = field(default_factory=ZeroForcing)
    exact: bool | None = True
    seed: int = 0
    first_sample: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", _as_system(self.system))
        object.__setattr__(self, "objective", find_objective(self.objective))
        require_decibels("snr_db", self.snr_db)
        require_integer("seed", self.seed, minimum=0)
        system = self.system
        check_rf_chains(system.rf_chains, system.antennas, system.users, self.objective.needs_chain_per_user)

    @property
    def rf_chains(self) -> int:
        """The number of RF chains, and so of beams to select."""
        return self.system.rf_chains

    @property
    def snr(self) -> float:
        """The design SNR as a linear ratio: the paper's ξ."""
        return 10 ** (float(self.snr_db) / 10)


def any_problem(system: System, seed: int, first_sample: int = 0) -> Problem:
    """A problem for work that selects no beams, such as an estimate, and so suits every size of system."""
    rf_chains = min(max(system.rf_chains, system.users), system.antennas)
    objective = find_objective("zf" if system.users <= rf_chains else "rzf")
    feasible = replace(system, rf_chains=rf_chains)
    return Problem(feasible, objective=objective, seed=seed, first_sample=first_sample)


def require_same_sizes(problem: Problem, channel_shape: Sequence[int]) -> None:
    """Refuse a user's `problem` that is not about channels of this shape."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem is of type {type(problem).__name__}; give a beamsel.Problem")
    for name, size in zip(("subcarriers", "antennas", "users"), channel_shape[1:], strict=True):
        if getattr(problem.system, name) != size:
            raise InputError(
                f"the channels have {size} {name}, but the problem has {getattr(problem.system, name)}; "
                "give the problem that they belong to"
            )


def _as_system(given: Any) -> System:
    if isinstance(given, System):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"the system is {given!r}; give a dict of its settings, such as {{'users': 4}}")
    if unknown := [name for name in given if name not in vars(System())]:
        raise InputError(f"the system has no setting {unknown[0]!r}; see help(beamsel.evaluate)")
    return System(**given)
