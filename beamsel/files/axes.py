"""The names of a stored array's axes. Imports no NumPy, so flags are checked at once."""

import re

from beamsel.errors import InputError

AXES_LEGEND = "S sample, K subcarrier, N antenna or beam, U user, C real and imaginary part"
_AXIS_OF_WORD = {"SAMPLE": "S", "SUBCARRIER": "K", "ANTENNA": "N", "BEAM": "N", "USER": "U"}


def axis_letters(axes: str) -> str:
    """'N,U,K,S', 'nuks' or 'antenna,user,subcarrier,sample' as 'NUKS'."""
    words = re.findall(r"\w+", axes.upper())
    letters = "".join(_AXIS_OF_WORD.get(word.removesuffix("S"), word) for word in words)
    if not set(letters) <= set("SKNUC") or len(set(letters)) < len(letters) or "N" not in letters:
        raise InputError(f"--axes is {axes!r}; name N and each other axis once, as N,U,K,S ({AXES_LEGEND})")
    return letters
