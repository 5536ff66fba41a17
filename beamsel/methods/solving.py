"""`beamsel.solve`, `select` and `certify`: one method on a user's own tensor."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from beamsel.errors import InputError
from beamsel.methods.bounds.optimal import Optimal
from beamsel.methods.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE, DIGITAL
from beamsel.methods.entries import method_entries
from beamsel.methods.finding import built_in, find_method, require_support
from beamsel.problem.objective import find_objective
from beamsel.problem.problem import Problem
from beamsel.problem.solution import Certificate, FullyDigital, Solution, no_selection, selected_beams
from beamsel.progress import progress as progress_of
from beamsel.tensors import Beams, as_channels, system_of

# Methods keep up to a few times their input in temporaries, so a large input goes in pieces.
_BATCH_BYTES = 128 << 20


def solve(
    H: Any,
    method: Any,
    rf_chains: int = 16,
    snr_db: float = 20,
    *,
    objective: Any = "zf",
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    **system: Any,
) -> Solution:
    """Run a method on each sample of H [S, K, N, U]. `sum_rate` and `energy_efficiency` score the result.

    The solution's `analog` is its matrix in beamspace, [S, 1 or K, N, rf_chains]. A selection has `beams`.

    Args:
        method: A built-in name with any options, as in "optimal(tolerance=0.01)"; a checkpoint; or a function
            or module from (H, rf_chains) to beams or to scores [S, N].
        snr_db: The SNR that the method aims at, if it aims at one.
        objective: The precoder that it aims at: zf, zf-equal, zf-waterfilling, rzf, wmmse, capacity, or a
            function (G, snr) from Gram matrices [..., U, U] and a linear SNR to users' rates [..., U].
        seed: For methods that draw random numbers.
        checkpoint: Weights for nn.
        system: Settings of the system behind H, where they are not the defaults. The designs without a
            lens need `array` and `polarizations`. Delay lines are set for `carrier_ghz` and `bandwidth_ghz`.
    """
    (entry,) = method_entries([method])
    H = as_channels(H).detach()
    objective = find_objective(objective)
    if entry.kind == DIGITAL:
        return FullyDigital(H.shape[2])
    sizes = system_of(H, "solve", rf_chains=rf_chains, **system)
    problem = Problem(sizes, snr_db, objective, exact=None, seed=seed)
    weights = None if checkpoint is None else Path(checkpoint).expanduser()
    solver = find_method(entry, H.device, {"checkpoint": weights}).method
    require_support(solver, problem)
    size = max(_BATCH_BYTES // H[0].nbytes, 1)
    starts = range(0, len(H), size)
    return Solution.cat([solver.solve(H[at : at + size], replace(problem, first_sample=at)) for at in starts])


def select(
    H: Any,
    method: Any,
    rf_chains: int = 16,
    snr_db: float = 20,
    *,
    objective: Any = "zf",
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Beams:
    """The beams that a method chooses for H [S, K, N, U]: int64 [S, rf_chains], in rising order.

    The arguments are those of `beamsel.solve`, which also runs the designs with phase shifters.
    """
    (entry,) = method_entries([method])
    owner = f"the method {entry.label}"
    if entry.kind and entry.kind != DIGITAL and not built_in(entry.kind).selects:
        raise no_selection(owner, "select")
    solution = solve(H, method, rf_chains, snr_db, objective=objective, seed=seed, checkpoint=checkpoint)
    if isinstance(solution, FullyDigital):
        raise InputError("digital selects no beams; for its rate, pass beams=None to sum_rate")
    return selected_beams(solution, owner, "select").sort().values


def certify(
    H: Any,
    rf_chains: int = 16,
    snr_db: float = 20,
    *,
    objective: Any = "zf",
    tolerance: float = DEFAULT_TOLERANCE,
    max_nodes: int = DEFAULT_MAX_NODES,
    progress: bool = True,
) -> Certificate:
    """Find the best `rf_chains` beams for each sample of H [S, K, N, U], and prove how good they are.

    The proof covers all beams and subcarriers, for the built-in `objective` at `snr_db` only. The result has,
    for each sample: the best `beams` found; their sum-rate, `lower`; `upper`, which no set exceeds; whether
    the two `closed` to the tolerance; and the `nodes` used.

    Args:
        objective: A built-in precoder. Under any but zf the proof need not close, and also ends once
            branching stops narrowing it.
        tolerance: A sample's search ends when upper ≤ lower·(1 + tolerance).
        max_nodes: The budget of search nodes for each sample.
        progress: Show a progress bar.
    """
    H, method = as_channels(H).detach(), Optimal(tolerance, max_nodes)
    problem = Problem(system_of(H, "certify", rf_chains=rf_chains), snr_db, find_objective(objective))
    require_support(method, problem)
    with progress_of("Certifying", len(H), progress) as bar:
        return method.solve(H, problem, bar.update)
