from beamsel.problem.problem import Problem
from beamsel.tensors import system_of


def problem_of(H, rf_chains, snr_db=20.0, **more):
    return Problem(system_of(H, "solve", rf_chains=rf_chains), snr_db, **more)
