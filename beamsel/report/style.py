"""Our matplotlib settings, which give way to the user's own."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
from matplotlib import rcParams, rcParamsDefault

from beamsel.errors import InputError, warn

T = TypeVar("T")

_HOUSE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # the Times of journals, and ships with matplotlib
    "font.size": 8,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "ps.fonttype": 42,
    "figure.dpi": 150,
    "savefig.dpi": 300,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.labelpad": 3,
    "axes.xmargin": 0.03,
    "axes.formatter.useoffset": False,
    "grid.color": "#88888840",  # faint on any background
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "lines.markersize": 4.2,
    "lines.markeredgewidth": 0.8,
    "legend.frameon": False,
    "legend.borderpad": 0.1,
    "legend.labelspacing": 0.3,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    **{f"{axis}tick.major.{key}": value for axis in "xy" for key, value in (("size", 2.5), ("pad", 2))},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
}
_NOT_STYLE = ("backend", "backend_fallback", "interactive")
# What `set_by_user` answers while our own settings are in force.
_users_keys: list[frozenset[str]] = []


def set_by_user() -> frozenset[str]:
    """The settings that come from a matplotlibrc, a style or rcParams, and not from a notebook's backend."""
    if _users_keys:
        return _users_keys[-1]
    file = Path(matplotlib.matplotlib_fname())
    is_own_file = file.parent != Path(matplotlib.get_data_path())
    in_file = matplotlib.rc_params_from_file(file, use_default_template=False) if is_own_file else {}
    inline = _inline_settings()

    def is_set(key: Any) -> bool:
        value, default = rcParams[key], rcParamsDefault[key]
        if key in inline and value == inline[key]:
            return False
        # A size set to matplotlib's default, such as a 10 pt font, is equal to it but another object.
        return key in in_file or (value is not default if isinstance(value, float) else value != default)

    return frozenset(key for key in rcParamsDefault if key not in _NOT_STYLE and is_set(key))


def _inline_settings() -> Any:
    config = sys.modules.get("matplotlib_inline.config")
    if config is None or not config.InlineBackend.initialized():
        return {}
    return matplotlib.RcParams(config.InlineBackend.instance().rc)


@contextmanager
def house_style(ignored: frozenset[Any] = frozenset()) -> Iterator[None]:
    """Our settings wherever the user has none, or has one of `ignored`."""
    users = set_by_user() - ignored
    ours = {key: rcParamsDefault[key] for key in ignored}
    ours |= {key: value for key, value in _HOUSE.items() if key not in users}
    if "font.family" not in users and users & {"font.sans-serif", "font.serif"}:
        ours["font.family"] = "sans-serif" if "font.sans-serif" in users else "serif"
    # Not rc_context, which would also undo what pyplot sets when it starts a notebook's backend.
    before = {key: rcParams[key] for key in ours}
    _users_keys.append(users)
    try:
        rcParams.update(ours)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")  # `check_glyphs` names the label
            warnings.filterwarnings("ignore", "Matplotlib currently does not support")
            yield
    finally:
        _users_keys.pop()
        dict.update(rcParams, before)  # the very objects, which `set_by_user` tells apart


def in_a_style_that_works(make: Callable[[], T]) -> T:
    """Run `make` in the user's style; failing that without LaTeX, and then in our style alone."""
    users = set_by_user()
    attempts = [frozenset[str](), users & {"text.usetex"}, users]
    failure = None
    for ignored in dict.fromkeys(attempts):
        try:
            with house_style(ignored):
                made = make()
        except Exception as error:
            if ignored == users or isinstance(error, InputError | Warning):
                raise
            failure = (str(error).strip() or repr(error)).splitlines()[0]
            continue
        if failure:
            dropped = "text.usetex" if ignored == {"text.usetex"} else "it"
            warn(
                f"your matplotlib style cannot be drawn here ({failure}), so the figures are drawn without "
                f"{dropped}; mend the style, then draw them again with `beamsel report` or `plot`"
            )
        break
    return made
