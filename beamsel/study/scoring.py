"""From a batch of channels to one record per sample, which holds all that the statistics need."""

import numpy as np
import torch
from torch import Tensor

from beamsel.estimation.stage import nmse
from beamsel.methods.method import Outcome
from beamsel.problem import zero_forcing as metrics
from beamsel.problem.objective import precoded_rate
from beamsel.study.study import Study
from beamsel.tensors import Channels

TRANSMIT_POWER_DBM = [float(power) for power in range(0, 31, 2)]
# "dB behind" is read off a grid of its own around the design SNR, so it does not depend on --snr-db.
OFFSETS_DB = np.array([-40, -30, -22, -15, -10, -5, 0, 5, 10, 15, 20, 26, 32, 39, 46, 54, 62, 71, 80], float)
DESIGN = int(np.flatnonzero(OFFSETS_DB == 0)[0])


def score_batch(study: Study, batch: range) -> np.ndarray:
    """A structured array with a record per sample. Along a method axis, fully digital comes last."""
    H, seen = study.channels(batch)
    outcomes = [method.run(seen, study.task(batch.start)) for method in study.methods]
    columns = {
        "beams": torch.stack([outcome.beams for outcome in outcomes], dim=1).int(),
        "seconds": torch.tensor([[outcome.seconds / len(H) for outcome in outcomes]] * len(H), device="cpu"),
        **_rates(study, H, seen, outcomes),
    }
    if not study.knowledge.is_perfect:
        columns["nmse"] = nmse(seen, H)
    if study.knows_optimum:
        columns |= _optimum(study, outcomes, columns["offset_rate"][..., DESIGN])

    arrays = {name: column.cpu().numpy() for name, column in columns.items()}
    records = np.empty(len(H), [(name, array.dtype, array.shape[1:]) for name, array in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    return records


def _rates(study: Study, H: Channels, seen: Channels, outcomes: list[Outcome]) -> dict[str, Tensor]:
    settings, system = study.settings, study.system
    grids = (
        settings.snr_levels_db,
        (settings.design_snr_db + OFFSETS_DB).tolist(),
        metrics.transmit_snr_db(TRANSMIT_POWER_DBM, system),
    )
    levels = [level for grid in grids for level in grid]
    selections = [*(outcome.beams for outcome in outcomes), None]
    digital = metrics.inverse_traces(H, None)
    columns = {"degenerate": digital.isinf().any(dim=1)}

    if study.follows_paper:
        traces = [metrics.inverse_traces(H, outcome.beams) for outcome in outcomes]
        rates = [metrics.rate_from_traces(each, system.users, levels) for each in (*traces, digital)]
        bounds = [metrics.bound_from_traces(each, digital, system.users) for each in traces]
        gaps = [metrics.analytical_gap(each, digital, system.users, grids[0]) for each in traces]
        columns |= {"gap_bound": torch.stack(bounds, dim=1), "analytical_gap": torch.stack(gaps, dim=1)}
    else:
        known = seen if study.knowledge.precoder_knows == "estimate" else None
        rates = [precoded_rate(H, beams, settings.precoder, levels, known) for beams in selections]

    sum_rate, offset_rate, powered = torch.stack(rates, dim=1).split([len(grid) for grid in grids], dim=2)
    efficiency = (
        metrics.energy_efficiency(powered[:, :-1], TRANSMIT_POWER_DBM, system.rf_chains, system),
        metrics.energy_efficiency(powered[:, -1:], TRANSMIT_POWER_DBM, system.antennas, system, digital=True),
    )
    return columns | {
        "sum_rate": sum_rate,
        "offset_rate": offset_rate,
        "efficiency": torch.cat(efficiency, 1),
    }


def _optimum(study: Study, outcomes: list[Outcome], design_rate: Tensor) -> dict[str, Tensor]:
    """`upper` is the tightest proven bound on any selection's rate at the design SNR."""
    columns = {}
    for outcome, rate in zip(outcomes, design_rate.unbind(1), strict=False):
        if proof := outcome.certificate:
            gap = torch.where(proof.upper > 0, proof.upper / rate - 1, 0)
            columns = {"upper": proof.upper, "closed": proof.closed, "nodes": proof.nodes, "proof_gap": gap}
    if "exhaustive" in study.kinds:
        columns["upper"] = design_rate[:, study.kinds.index("exhaustive")]
    return columns
