"""From a batch of channels to one record per sample, which holds all that the statistics need."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from beamsel.estimation.stage import nmse
from beamsel.problem import power
from beamsel.problem.solution import Certificate, FullyDigital, Selection, Solution
from beamsel.problem.traces import (
    analytical_gap,
    bound_from_traces,
    inverse_traces,
    rate_from_traces,
    traces_of,
)
from beamsel.study.recorded import Recorded, solution_columns
from beamsel.study.study import Study
from beamsel.tensors import Channels

TRANSMIT_POWER_DBM = [float(level) for level in range(0, 31, 2)]
# "dB behind" is read off a grid of its own around the design SNR, so it does not depend on --snr-db.
OFFSETS_DB = np.array([-40, -30, -22, -15, -10, -5, 0, 5, 10, 15, 20, 26, 32, 39, 46, 54, 62, 71, 80], float)
DESIGN = int(np.flatnonzero(OFFSETS_DB == 0)[0])


def score_batch(study: Study, batch: range) -> np.ndarray:
    """A structured array with a record per sample. Along a method axis, fully digital comes last."""
    H, seen = study.channels(batch)
    solutions, seconds = map(list, zip(*study.solve(seen, batch.start), strict=True))
    columns = {
        "seconds": torch.tensor([[each / len(H) for each in seconds]] * len(H), device="cpu"),
        **_rates(study, H, seen, solutions),
    }
    if not study.csi.is_perfect:
        columns["nmse"] = nmse(seen, H)
    if study.knows_optimum:
        columns |= _optimum(study, solutions, columns["offset_rate"][..., DESIGN])

    arrays = solution_columns(solutions, len(H), study.system.rf_chains)
    arrays |= {name: column.cpu().numpy() for name, column in columns.items()}
    hardware = [solution.hardware for solution in (*solutions, FullyDigital(study.system.antennas))]
    arrays["hardware"] = np.array([hardware] * len(H), np.int32)
    arrays["circuit_mw"] = np.array(
        [[power.circuit_power_mw(each, study.system) for each in hardware]] * len(H), float
    )
    records = np.empty(len(H), [(name, array.dtype, array.shape[1:]) for name, array in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    return records


def rescored(study: Study, batch: range, records: np.ndarray) -> np.ndarray:
    """The same solutions and times, with all the columns that `score_batch` gives."""
    columns = {name: records[name] for name in records.dtype.names or ()}
    methods = [
        replace(each, method=Recorded(each.method, columns, index, float(seconds), batch.start))
        for index, (each, seconds) in enumerate(zip(study.methods, records["seconds"][0], strict=True))
    ]
    return score_batch(replace(study, methods=methods), batch)


def _rates(study: Study, H: Channels, seen: Channels, solutions: list[Solution]) -> dict[str, Tensor]:
    evaluation, system = study.evaluation, study.system
    grids = (
        evaluation.snr_levels_db,
        (evaluation.design_snr_db + OFFSETS_DB).tolist(),
        power.transmit_snr_db(TRANSMIT_POWER_DBM, system),
    )
    levels = [level for grid in grids for level in grid]
    design = len(grids[0]) + DESIGN
    everything = [*solutions, FullyDigital(system.antennas)]
    digital = inverse_traces(H, None)
    columns = {"degenerate": digital.isinf().any(dim=1)}

    if study.follows_paper:
        traces = [traces_of(H, solution) for solution in solutions]
        rates = [rate_from_traces(each, system.users, levels) for each in (*traces, digital)]
        bounds = [bound_from_traces(each, digital, system.users) for each in traces]
        gaps = [analytical_gap(each, digital, system.users, grids[0]) for each in traces]
        # Proposition 2 is about selections.
        selects = digital.new_tensor([1 if isinstance(each, Selection) else math.nan for each in solutions])
        columns["gap_bound"] = torch.stack(bounds, dim=1) * selects
        columns["analytical_gap"] = torch.stack(gaps, dim=1) * selects[:, None]
        by_user = [(rate[:, design, None] / system.users).expand(-1, system.users) for rate in rates]
    else:
        known = seen if study.csi.precoder_knows == "estimate" else None
        user_rates = [study.precoder.user_rates(H, solution, levels, known) for solution in everything]
        rates, by_user = [each.sum(2) for each in user_rates], [each[:, design] for each in user_rates]
    columns["user_rate"] = torch.stack(by_user, dim=1)

    sum_rate, offset_rate, powered = torch.stack(rates, dim=1).split([len(grid) for grid in grids], dim=2)
    efficiency = [
        power.efficiency(rate, TRANSMIT_POWER_DBM, solution.hardware, system)
        for rate, solution in zip(powered.unbind(1), everything, strict=True)
    ]
    return columns | {
        "sum_rate": sum_rate,
        "offset_rate": offset_rate,
        "efficiency": torch.stack(efficiency, 1),
    }


def _optimum(study: Study, solutions: list[Solution], design_rate: Tensor) -> dict[str, Tensor]:
    """`upper` is the tightest proven bound on any selection's rate at the design SNR.

    The other columns are of the last method that gives a bound.
    """
    columns, bounds = {}, []
    for each, solution, rate in zip(study.methods, solutions, design_rate.unbind(1), strict=False):
        if each.method.finds_optimum:
            bounds.append(rate)
        elif isinstance(solution, Certificate):
            bounds.append(solution.upper)
            left = torch.where(solution.upper > 0, solution.upper / rate - 1, 0)
            columns = {"closed": solution.closed, "nodes": solution.nodes, "proof_gap": left}
    return {"upper": torch.stack(bounds).amin(0), **columns}
