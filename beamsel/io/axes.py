"""The names of a stored array's axes. Imports no NumPy, so flags are checked at once."""

import re

from beamsel.errors import InputError

AXES_LEGEND = (
    "S sample, K subcarrier, N antenna or beam, U user, T tap, L path, R a user's antenna, V and H the "
    "array's row and column, P its polarization, C real and imaginary part; a number picks that entry, from 0"
)
ARRAY_AXES = "PVHN"  # together they number the antennas, the last fastest
BAND_AXES = "KTL"  # three ways to say how a channel varies with frequency
AXIS_WORDS = {
    "S": "sample",
    "K": "subcarrier",
    "T": "tap",
    "L": "path",
    "R": "user's antenna",
    "P": "polarization",
    "V": "row",
    "H": "column",
    "N": "antenna",
    "U": "user",
}
_AXIS_OF_WORD = {word.upper(): letter for letter, word in AXIS_WORDS.items()} | {"BEAM": "N", "COL": "H"}


def split_axes(axes: str) -> list[str]:
    """'S,U,N,0,K', 'sun0k' or 'sample,user,antenna,0,subcarrier' as one letter or number for each axis."""
    words = re.findall(r"-?\w+", axes.upper())
    spelled = " ".join(_AXIS_OF_WORD.get(word.removesuffix("S"), word) for word in words)
    return re.findall(r"[0-9]{1,18}|\S", spelled)


def has_antennas(axes: str) -> bool:
    """Unlike the axes of a path table."""
    return not set(split_axes(axes)).isdisjoint(ARRAY_AXES)


def parse_axes(axes: str) -> list[str]:
    """As `split_axes`, checked to be those of channels or of a path table."""
    names = split_axes(axes)
    letters = [name for name in names if not name.isdecimal()]
    known, repeated = set(letters) <= {*AXIS_WORDS, "C"}, len(set(letters)) < len(letters)
    is_whole = set(letters) & set("VHN") in ({"N"}, {"V", "H"}) or set(letters) == {"U", "L"}
    if not known or repeated or not is_whole:
        raise InputError(
            f"--axes is {axes!r}; name N (or V and H) and each other axis once, as N,U,K,S ({AXES_LEGEND})"
        )
    if sum(letter in BAND_AXES for letter in letters) > 1:
        raise InputError(f"--axes is {axes!r}; name only one of K (subcarriers), T (taps) and L (paths)")
    return names
