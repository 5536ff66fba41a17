"""Wideband beam selection for mmWave MIMO with lens antenna arrays.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamsel.errors import InputError, InputWarning

if TYPE_CHECKING:
    from beamsel.channels.sources.loading import load
    from beamsel.device_check import check_device
    from beamsel.estimation.measurements import Noisy, Pilots, Reports
    from beamsel.estimation.public import estimate, measure
    from beamsel.inspection import inspect
    from beamsel.methods.method import Method
    from beamsel.methods.neural.weights import load_model
    from beamsel.methods.solving import certify, select, solve
    from beamsel.problem.lens_shifters import LensShifters
    from beamsel.problem.metrics import energy_efficiency, gap_bound, sum_rate, user_rates
    from beamsel.problem.objective import Objective
    from beamsel.problem.phased_array import PhasedArray
    from beamsel.problem.problem import Problem
    from beamsel.problem.solution import Solution
    from beamsel.study.evaluation import evaluate
    from beamsel.study.generating import generate
    from beamsel.study.results import Results
    from beamsel.suite.standings import leaderboard
    from beamsel.training.dataset import Dataset
    from beamsel.training.training import train

__version__ = "0.4.0"

# Imported on first use, so that `--help` and flag errors do not wait for torch.
_MODULE_OF = {
    "Dataset": "training.dataset",
    "LensShifters": "problem.lens_shifters",
    "Method": "methods.method",
    "Noisy": "estimation.measurements",
    "Objective": "problem.objective",
    "PhasedArray": "problem.phased_array",
    "Pilots": "estimation.measurements",
    "Problem": "problem.problem",
    "Reports": "estimation.measurements",
    "Results": "study.results",
    "Solution": "problem.solution",
    "certify": "methods.solving",
    "check_device": "device_check",
    "energy_efficiency": "problem.metrics",
    "estimate": "estimation.public",
    "evaluate": "study.evaluation",
    "gap_bound": "problem.metrics",
    "generate": "study.generating",
    "inspect": "inspection",
    "leaderboard": "suite.standings",
    "load": "channels.sources.loading",
    "load_model": "methods.neural.weights",
    "measure": "estimation.public",
    "select": "methods.solving",
    "solve": "methods.solving",
    "sum_rate": "problem.metrics",
    "train": "training.training",
    "user_rates": "problem.metrics",
}
__all__ = ["InputError", "InputWarning", *_MODULE_OF]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'beamsel' has no attribute {name!r}")
    return getattr(import_module(f"beamsel.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
