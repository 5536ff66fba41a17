"""The list of precoders. Imports no torch, so `--help` and name checks answer at once."""

PRECODERS = {
    "zf": "zero-forcing",
    "zf-equal": "zero-forcing with equal power per user",
    "rzf": "regularised zero-forcing",
}
