"""What methods see of a case, as a file for MATLAB. The true channels behind a measurement stay out of it."""

from pathlib import Path

import numpy as np

from beamsel.estimation.measurements import Measurement, Pilots, Reports
from beamsel.io.dataset import Entries, describing_entries
from beamsel.io.writers import write_matlab
from beamsel.storage import atomic_path
from beamsel.suite.cases import CASES, SNR_DB, VERSION
from beamsel.suite.channels import CaseChannels

_BATCH = 16


def export_case(case: CaseChannels, path: Path) -> None:
    """Write a dataset whose H is the true channel or the default estimate, beside any raw measurement."""
    users = CASES[case.name].users
    problem = case.study.problem
    variables = describing_entries(problem.system, {"case": case.name}, "N,U,K,S", index_base=1)
    variables |= {"suite": np.array(VERSION), "snr_db": np.array(SNR_DB), "exact": np.array(problem.exact)}
    variables["objective"] = problem.objective.target
    if users:
        variables["credit"] = users.credit
    variables |= _measured(case.knowledge.measurement)
    samples, subcarriers, beams, count = case.seen.shape
    batches = (batch.numpy() for batch in case.seen.split(_BATCH))
    with atomic_path(path) as partial:
        write_matlab(partial, (samples, subcarriers, beams, count), batches, lambda: variables)


def _measured(measurement: Measurement | None) -> Entries:
    """The measurement's arrays in MATLAB's order, which has the sample last."""
    if isinstance(measurement, Pilots):
        return {
            "received": measurement.received.permute(2, 3, 1, 0).numpy(),  # Q × U × K × S
            "combiners": measurement.combiners.real.permute(1, 2, 0).numpy(),  # Q × N × S
            "noise_variance": np.array(measurement.noise_variance),
        }
    if isinstance(measurement, Reports):
        return {
            "powers": measurement.powers.permute(1, 2, 0).numpy(),  # M × U × S
            "probed": measurement.beams.T.numpy() + 1,  # M × S, counted from 1
            "age_ms": measurement.age_ms[:, None].numpy(),  # M × 1
            "noise_variance": measurement.noise_variance.numpy(),  # 1 × S
        }
    return {}
