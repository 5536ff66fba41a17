"""Which array of a file holds the channels, and what to suggest when that is not clear."""

import math
import re
from pathlib import Path

from beamsel.errors import InputError
from beamsel.io.cells import Listed, find_array, listed_arrays
from beamsel.io.contents import PART_NAMES, Contents, TwoParts, Variable

_CHANNEL_NAME = re.compile(r"(^|[._])(h|cfr|cir|csi)([\W_]|$)|chan|coeff", re.IGNORECASE)
_MAX_LISTED = 12


def choose_variable(contents: Contents, wanted: str | None, path: Path) -> tuple[str, Variable]:
    """The array asked for, or else the only one that can be channels."""
    if wanted is None:
        wanted = _only_candidate(contents, path)
    names = re.split(r",(?![^{(]*[})])", wanted)  # but not at the comma of H{1,2}
    parts = [named_array(contents, name, path, "--variable") for name in names]
    if len(parts) == 1:
        return wanted, parts[0]
    if len(parts) > 2 or parts[0].shape != parts[1].shape or parts[0].is_complex or parts[1].is_complex:
        raise InputError(
            f"--variable {wanted} names {' and '.join(map(str, parts))}; "
            "name one array, or two real ones of one shape as REAL,IMAG"
        )
    return wanted, TwoParts(*parts)


def named_array(contents: Contents, name: str, path: Path, flag: str) -> Variable:
    if (array := find_array(contents, name)) is not None:
        return array
    if "" in contents.arrays and flag == "--variable":
        remedy = "leave --variable out"
    else:
        likely = [each for each, *_ in _likely_first(contents)]
        inside = [each for each in likely if each.startswith(re.split(r"[{(]", name)[0])]
        example = inside or (likely if flag == "--variable" else [])
        remedy = f"name a numeric array with {flag} {_quoted(example[0]) if example else 'NAME'}"
    raise InputError(f"{path} has no numeric array {name!r}; it holds {listing(contents)}; {remedy}")


def listing(contents: Contents) -> str:
    """What a file holds, with the arrays that are most likely channels first."""
    entries = [f"{name} {list(shape)} {dtype.name}".strip() for name, shape, dtype in _likely_first(contents)]
    entries += [f"{name} ({kind})".strip() for name, kind in contents.others.items()]
    entries += [f"{name} (text)".strip() for name in contents.texts]
    more = f" and {len(entries) - _MAX_LISTED} more" if len(entries) > _MAX_LISTED else ""
    return ", ".join(entries[:_MAX_LISTED]) + more or "nothing"


def _likely_first(contents: Contents) -> list[Listed]:
    def likelihood(entry: Listed) -> tuple[bool, bool, bool, int]:
        name, shape, dtype = entry
        return _is_matrix(shape), dtype.kind == "c", bool(_CHANNEL_NAME.search(name)), math.prod(shape)

    return sorted(listed_arrays(contents), key=likelihood, reverse=True)


def _only_candidate(contents: Contents, path: Path) -> str:
    likely = _likely_first(contents)
    if not likely:
        raise InputError(f"{path} has no numeric array; it holds {listing(contents)}")
    best, arrays = likely[0][0], contents.arrays
    matrices = [name for name, array in arrays.items() if _is_matrix(array.shape)] or list(arrays)
    # What lies in cells takes a choice of members, and so is never taken unasked.
    if len(matrices) == 1 and (best in arrays or arrays[matrices[0]].is_complex):
        return matrices[0]
    for real, imag in (matrices, matrices[::-1]) if len(matrices) == 2 else ():
        if imag in _imaginary_names(real):
            return f"{real},{imag}"
    names = [name for name, *_ in likely]
    pairs = (f"{real},{imag}" for real in names[:4] for imag in _imaginary_names(real) if imag in names)
    best = best if likely[0][2].kind == "c" else next(pairs, best)
    raise InputError(
        f"{path} holds {listing(contents)}; "
        f"pick the channels, as in --variable {_quoted(best)} (or REAL,IMAG)"
    )


def _is_matrix(shape: tuple[int, ...]) -> bool:
    return sum(size > 1 for size in shape) >= 2


def _quoted(name: str) -> str:
    """As a shell needs it."""
    return name if re.fullmatch(r"[\w.,]*", name) else f'"{name}"'


def _imaginary_names(real: str) -> set[str]:
    """'H_im' for 'H_re', 'imagH' for 'realH', 'Hi' for 'Hr', 'csi.Q' for 'csi.I'."""
    return {
        re.sub(pattern.format(case(first)), case(second), real)
        for first, second in PART_NAMES
        for case in (str.lower, str.title, str.upper)
        for pattern in ("^{}", "{}$")
    } - {real}
