"""The entry point: pick a command, and turn what the user can fix into one line."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from beamsel import __version__
from beamsel.errors import InputError, InputWarning, WriteError

COMMANDS = {
    "evaluate": "compare beam selection methods on the same channels",
    "train": "train the neural selector, or your own network",
    "leaderboard": "rank a method among all the others, on frozen cases",
    "generate": "write channels, with optional labels, to a file",
    "inspect": "show how a file of channels is read, in words and as a picture",
    "report": "draw a finished run's tables and figures again",
    "reproduce": "draw a published paper's figures, and compare the values",
    "check-device": "compare a GPU's results and speed with the CPU's",
}
_OUT_OF_MEMORY = "out of memory; lower antennas, subcarriers or users, or close other programs"


def main(argv: Sequence[str] | None = None) -> None:
    """Run `beamsel COMMAND ...`. Returns on success, and exits with a non-zero status otherwise."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an ASCII terminal must not cost a finished run
    try:
        # Only the chosen command is imported: Lightning alone takes seconds.
        with _warnings_as_lines():
            import_module(f"beamsel.cli.{_command(arguments).replace('-', '_')}").run(arguments[1:])
    except InputError as error:
        _exit(f"error: {error}", error, 1 if isinstance(error, WriteError) else 2)
    except KeyboardInterrupt as error:
        _exit("interrupted", error, 130)
    except BrokenPipeError:
        # The reader has gone, as with `| head`; Python would complain again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(141) from None
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        _exit(f"error: {where}{error.strerror or error}", error, 1)
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        _exit(f"error: {_OUT_OF_MEMORY}", error, 1)


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    show_other = warnings.showwarning

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            print(f"Warning: {message}", file=sys.stderr, flush=True)
        else:
            show_other(message, category, *where, **more)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def is_out_of_memory(error: BaseException) -> bool:
    """torch reports a failed allocation as a RuntimeError, worded by device."""
    return isinstance(error, MemoryError) or any(
        words in str(error) for words in ("out of memory", "can't allocate memory", "not enough memory")
    )


def _command(arguments: list[str]) -> str:
    if arguments and arguments[0] in COMMANDS:
        return arguments[0]
    listing = "\n".join(f"  {name:14}{summary}" for name, summary in COMMANDS.items())
    parser = argparse.ArgumentParser(
        prog="beamsel",
        usage="beamsel COMMAND [flags]",
        description="Wideband beam selection for mmWave MIMO with lens antenna arrays.",
        epilog=f"commands:\n{listing}\n\n`beamsel COMMAND --help` lists a command's flags.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"beamsel {__version__}")
    parser.parse_known_args(arguments)
    found = f"there is no command {arguments[0]!r}" if arguments else "a command is missing"
    raise InputError(f"{found}; start with one of {', '.join(COMMANDS)}")


def _exit(message: str, error: BaseException, status: int) -> NoReturn:
    """Notes added to the error on its way up, such as how to resume, join the line."""
    line = "; ".join([message, *getattr(error, "__notes__", [])])
    sys.stderr.write(f"beamsel: {' '.join(line.splitlines())}\n")  # one write: processes may share the stream
    raise SystemExit(status)
