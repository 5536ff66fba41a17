"""An array of channels in a file, read a few samples or users at a time."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from beamsel.channels.sources.settings import ChannelFile
from beamsel.errors import InputError
from beamsel.io.axes import AXES_LEGEND, AXIS_WORDS, parse_axes
from beamsel.io.columns import MISSING_DELAY
from beamsel.io.contents import Contents, Loaded, Variable, reading
from beamsel.io.dataset import CHANNELS, description
from beamsel.io.layout import Layout, delay_layout, name_axes
from beamsel.io.tables import MAX_DELAY_S
from beamsel.io.variables import choose_variable, listing, named_array

_MAX_IGNORED = 12


@dataclass(frozen=True, eq=False)
class StoredArray:
    path: Path
    name: str  # empty in a file that is one array
    variable: Variable
    layout: Layout
    domain: str
    from_matlab: bool
    settings: dict[str, object]  # the system that a generated dataset was made for
    delay_s: np.ndarray | None  # [S, L, R, N, U], of length 1 where it does not vary
    ignored: list[str]  # the file's other entries

    def __str__(self) -> str:
        return _label(self.name, self.path)

    @property
    def variables(self) -> dict[str, Variable]:
        """All that the channels are made of."""
        return {"": self.variable} | ({} if self.delay_s is None else {"delays": Loaded.of(self.delay_s)})

    def rows(self, letter: str, rows: np.ndarray) -> torch.Tensor:
        """Ascending samples (S) or users (U) as [S, K|T|L, R, N, U], finite, in the stored precision."""
        layout = self.layout
        with reading(self.path):
            if letter in layout.names[: len(self.variable.shape)]:
                stored = self.variable.take(layout.names.index(letter), rows)
            else:
                stored = self.variable.read()
            values = layout.arrange(stored, self._order)
            is_double = np.result_type(values.dtype, np.complex64) != np.complex64
            values = np.require(values, np.complex128 if is_double else np.complex64, ["C", "W"])
        if not np.isfinite(values).all():
            raise self._not_finite(values, letter, rows)
        return torch.from_numpy(values)

    def delays(self, letter: str, rows: np.ndarray) -> np.ndarray:
        assert self.delay_s is not None
        axis = self._order.index(letter)
        return self.delay_s.take(rows if self.delay_s.shape[axis] > 1 else 0 * rows, axis)

    @property
    def _order(self) -> str:
        return f"S{self.layout.band}RNU"

    def _not_finite(self, values: np.ndarray, letter: str, rows: np.ndarray) -> InputError:
        found = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        place = {
            axis: int(rows[i] if axis == letter else i) for axis, i in zip(self._order, found, strict=True)
        }
        names = self.layout.names
        index = [place.get(axis, pick) for axis, pick in zip(names, self.layout.picks, strict=True)]
        index = index[: len(self.variable.shape)]
        words = AXIS_WORDS | {"N": self.domain}
        where = ", ".join(f"{words[axis]} {place[axis]}" for axis in self._order if axis in names)
        is_plain = self.from_matlab and ":" not in self.name
        shown = f"{self.name}{tuple(i + 1 for i in index)} in MATLAB" if is_plain else f"index {index}"
        fault = "NaN" if np.isnan(values[found]) else "infinite"
        return InputError(f"{self} is {fault} at {where}, counted from 0 ({shown}); replace or remove it")


def stored_array(contents: Contents, path: Path, file: ChannelFile) -> StoredArray:
    """The array that the flags, or the file's own description, point to."""
    own = description(contents) if file.variable in (None, CHANNELS) else None
    wanted = CHANNELS if own else file.variable
    others = {name: array for name, array in contents.arrays.items() if name != file.delays}
    name, variable = choose_variable(contents if wanted else replace(contents, arrays=others), wanted, path)
    what = _label(name, path)
    if 0 in variable.shape or not variable.shape:
        raise InputError(f"{what} is {variable}, which holds no channels; give an array of beams and users")
    axes, domain = (own.axes, own.domain) if own else (file.axes, file.domain)
    if axes is None or domain is None:
        refuse_rays(variable, what)
        missing = []
        if axes is None:
            missing.append(
                f"--axes with its axes in that order ({AXES_LEGEND}), such as {_example(variable)}"
            )
        if domain is None:
            missing.append("--domain antenna (the lens is still to be applied) or --domain beam")
        raise InputError(f"{what} is {variable}; add {', and '.join(missing)}")
    if parse_axes(file.axes or axes) != parse_axes(axes) or file.domain not in (None, domain):
        raise InputError(f"{path} states axes {axes} and domain {domain}; leave out --axes and --domain")
    if "N" not in parse_axes(axes):
        raise InputError(f"--axes is {axes}, but {what} is no path table; name its antennas or beams N")
    layout = name_axes(axes, variable, contents.from_matlab, what)

    delay_s = None
    if "L" in layout.names:
        if file.delays is None:
            raise InputError(
                f"paths (L) need their delays in seconds; add --delays VARIABLE "
                f"({path} holds {listing(contents)})"
            )
        delay_s = _delays(
            named_array(contents, file.delays, path, "--delays"), layout, _label(file.delays, path)
        )
    else:
        file.refuse(("delays",), f"--axes {axes} has no axis of paths (L)")
    used = [re.split(r"[{(]", each)[0].strip() for each in (*name.split(","), file.delays or "")]
    ignored = [] if own else [each for each in dict.fromkeys(contents.names) if each not in used]
    if len(ignored) > _MAX_IGNORED:
        ignored[_MAX_IGNORED:] = [f"{len(ignored) - _MAX_IGNORED} more"]
    settings = own.system if own else {}
    return StoredArray(path, name, variable, layout, domain, contents.from_matlab, settings, delay_s, ignored)


def refuse_rays(variable: Variable, what: str) -> None:
    """Raymobtime and its like keep power in dB, delay and angles side by side in a last axis."""
    if variable.is_complex or len(variable.shape) < 3 or not 7 <= variable.shape[-1] <= 10:
        return
    rays = variable.take(0, np.arange(1)).reshape(-1, variable.shape[-1])
    power_db, delay_s = rays[np.isfinite(rays[:, :2]).all(1) & (rays[:, 0] != 0), :2].T
    if (power_db < -10).all() and (np.abs(delay_s) < 1e-3).all() and (len(power_db) or np.isnan(rays).any()):
        raise InputError(
            f"{what} is {variable}, which looks like Raymobtime's rays, not channels; make a path table "
            "with raymobtime_table in examples/ray_tracers.py, and pass it as channels= (docs/channels.md)"
        )


def _delays(variable: Variable, paths: Layout, what: str) -> np.ndarray:
    delay_s = delay_layout(paths, variable, what).arrange(variable.read(), "SLRNU").astype(np.float64)
    delay_s[delay_s == MISSING_DELAY] = np.nan  # either marks a path that is not there
    if (longest := np.abs(np.nan_to_num(delay_s)).max()) > MAX_DELAY_S:
        raise InputError(f"{what} reaches {longest:g}, which is too long for seconds; store it in seconds")
    return delay_s


def _label(name: str, path: Path) -> str:
    return f"{name} in {path}" if name else str(path)


def _example(variable: Variable) -> str:
    long = sum(size != 1 for size in variable.shape)
    return {2: "N,U", 3: "K,N,U"}.get(long, "S,U,N," + "0," * (long - 4) + "K" if long > 4 else "S,K,N,U")
