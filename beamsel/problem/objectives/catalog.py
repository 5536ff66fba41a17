"""The list of precoders. Imports no torch, so `--help` and name checks answer at once."""

from beamsel.errors import InputError

PRECODERS = {
    "zf": "zero-forcing",
    "zf-equal": "zero-forcing with equal power per user",
    "zf-waterfilling": "zero-forcing with water-filling",
    "rzf": "regularised zero-forcing",
    "wmmse": "weighted MMSE",
}


def precoder_name(given: object) -> str:
    name = str(given).strip().lower()
    if name not in PRECODERS:
        raise InputError(f"the precoder is {given!r}; give one of {', '.join(PRECODERS)}")
    return name
