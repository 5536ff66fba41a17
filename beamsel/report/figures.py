"""The figures of a run, as files and on matplotlib axes. Matplotlib is imported only to draw one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from beamsel.errors import InputError
from beamsel.report.captions import captions
from beamsel.summary import Summary, Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITHOUT_DIGITAL = ("gap", "optimum", "squint")


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    pdf: bytes


def names(run: Summary | Sweep) -> list[str]:
    """The figures that `draw` makes of this run."""
    return list(captions(run))


def draw(run: Summary | Sweep) -> list[Picture]:
    """Every figure as PNG and PDF, without a date, so that the same results give the same files."""
    from beamsel.report import drawing

    files = drawing.as_files(run, _all_labels(run))
    return [Picture(name, caption, *files[name]) for name, caption in captions(run).items()]


def plot(
    run: Summary | Sweep, name: str, ax: "Axes | None" = None, methods: Iterable[str] | str | None = None
) -> "Axes":
    """Draw one of `names(run)`, of all methods or of those whose labels are in `methods`.

    On `ax` it takes the style in force. Without, it makes a pyplot figure that is one journal column wide.
    """
    choices = names(run) + ["sum_rate"] * isinstance(run, Sweep)
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"this run has no figure {name!r}; its figures are {', '.join(choices)}")
    labels = _labels(run, name) if methods is None else _chosen_labels(run, name, methods)

    from beamsel.report import drawing

    return drawing.in_pyplot(run, name, labels) if ax is None else drawing.on_axes(run, name, labels, ax)


def _all_labels(run: Summary | Sweep) -> dict[str, list[str]]:
    return {name: _labels(run, name) for name in names(run)}


def _labels(run: Summary | Sweep, name: str) -> list[str]:
    return run.methods[:-1] if name in _WITHOUT_DIGITAL else run.methods


def _chosen_labels(run: Summary | Sweep, name: str, methods: Iterable[str] | str) -> list[str]:
    asked = list(methods) if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    shown = _labels(run, name)
    if unknown := [label for label in asked if label not in run.methods]:
        problem = f"this run has no method {unknown[0]!r}"
    elif labels := [label for label in dict.fromkeys(asked) if label in shown]:
        return labels
    else:
        problem = f"{name} does not show fully digital" if asked else "methods is empty"
    raise InputError(f"{problem}; choose from {', '.join(map(repr, shown))}")
