"""The names of a stored array's axes. Imports no NumPy, so flags are checked at once."""

import re

from beamsel.errors import InputError

AXES_LEGEND = (
    "S sample, K subcarrier, N antenna or beam, U user, T tap, L path, R a user's antenna, "
    "C real and imaginary part; a number picks that entry, from 0"
)
BAND_AXES = "KTL"  # three ways to say how a channel varies with frequency
AXIS_WORDS = {
    "S": "sample",
    "K": "subcarrier",
    "T": "tap",
    "L": "path",
    "R": "user's antenna",
    "N": "antenna",
    "U": "user",
}
_AXIS_OF_WORD = {word.upper(): letter for letter, word in AXIS_WORDS.items()} | {"BEAM": "N"}


def parse_axes(axes: str) -> list[str]:
    """'S,U,N,0,K', 'sun0k' or 'sample,user,antenna,0,subcarrier' as one letter or number for each axis."""
    words = re.findall(r"-?\w+", axes.upper())
    spelled = " ".join(_AXIS_OF_WORD.get(word.removesuffix("S"), word) for word in words)
    names = re.findall(r"[0-9]{1,18}|\S", spelled)
    letters = [name for name in names if not name.isdecimal()]
    known, repeated = set(letters) <= set("SKNUTLRC"), len(set(letters)) < len(letters)
    if not known or repeated or ("N" not in letters and set(letters) != {"U", "L"}):
        raise InputError(f"--axes is {axes!r}; name N and each other axis once, as N,U,K,S ({AXES_LEGEND})")
    if sum(letter in BAND_AXES for letter in letters) > 1:
        raise InputError(f"--axes is {axes!r}; name only one of K (subcarriers), T (taps) and L (paths)")
    return names
