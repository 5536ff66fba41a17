"""Wideband beam selection for mmWave MIMO with lens antenna arrays.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamsel.errors import InputError

if TYPE_CHECKING:
    from beamsel.channels.model import generate
    from beamsel.metrics import gap_bound, sum_rate
    from beamsel.selectors.optimal import certify
    from beamsel.selectors.registry import select
    from beamsel.sources.loading import load

__version__ = "0.1.0"
__all__ = ["InputError", "certify", "gap_bound", "generate", "load", "select", "sum_rate"]

# Imported on first use, so that `--help` and flag errors do not wait for torch.
_MODULE_OF = {
    "certify": "beamsel.selectors.optimal",
    "gap_bound": "beamsel.metrics",
    "generate": "beamsel.channels.model",
    "load": "beamsel.sources.loading",
    "select": "beamsel.selectors.registry",
    "sum_rate": "beamsel.metrics",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'beamsel' has no attribute {name!r}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
