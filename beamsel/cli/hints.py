"""Commands that the user can type next."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from beamsel.errors import flag
from beamsel.runs.folders import quoted


def command(name: str, settings: Mapping[str, object]) -> str:
    """In the form that started this one: a script of the checkout, or installed."""
    script = Path(sys.argv[0])
    is_script = script.name in ("train.py", "evaluate.py")
    words = [f"python {quoted(script.with_name(f'{name}.py'))}" if is_script else f"beamsel {name}"]
    for setting, value in settings.items():
        text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
        words += [flag(setting)] if value is True else [flag(setting), quoted(text)]
    return " ".join(words)


@contextmanager
def resume_hint(name: str, unsaved: Mapping[str, object]) -> Iterator[None]:
    """Words the library's note on an unfinished run as a command. `unsaved` is what its config lacks."""
    try:
        yield
    except BaseException as error:
        if folder := getattr(error, "unfinished_run", None):
            error.__notes__ = [f"continue with: {command(name, {'resume': True, 'out': folder, **unsaved})}"]
        raise
