"""From a method's name to its selector."""

from importlib import import_module

from beamsel.methods.catalog import METHODS, check_method
from beamsel.methods.search.exhaustive import check_set_count
from beamsel.problem.problem import Selector, Task
from beamsel.system import check_rf_chains


def find_selector(name: str) -> Selector:
    check_method(name)
    module, function = METHODS[name].target.split(":")
    return getattr(import_module(f"beamsel.methods.{module}"), function)


def check_feasible(name: str, shape: tuple[int, ...], task: Task) -> None:
    """Refuse at once what cannot be done on channels of this [K, N, U] shape."""
    subcarriers, beams, users = shape
    check_rf_chains(task.rf_chains, beams, users)
    if name == "exhaustive":
        check_set_count(subcarriers, beams, task.rf_chains)
