"""Progress on standard error: a bar in a terminal or a notebook, and an occasional line in a log."""

import sys
from collections.abc import Callable

from tqdm import tqdm

_LOG_EVERY_SECONDS = 30

Progress = Callable[[int], object]  # is told each count just done


def progress(title: str, total: int, show: bool = True, unit: str = "channel", done: int = 0) -> tqdm:
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        desc=title,
        total=total,
        initial=done,
        unit=unit,
        disable=not show,
        leave=not sys.stderr.isatty(),
        smoothing=0,
        miniters=1,
        mininterval=0.2 if watched else _LOG_EVERY_SECONDS,
        delay=0 if watched else _LOG_EVERY_SECONDS,
    )
