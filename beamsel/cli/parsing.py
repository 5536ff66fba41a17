"""From flat dataclasses to flags, help and config keys, and from what was typed to settings.

    arguments = parse("train", "Train the network.", [Training, System], argv)
    training = arguments.build(Training)

A field `rf_chains` is the flag `--rf-chains` and the config key `rf_chains`; its help is its entry
in the class's docstring. A tuple is typed with commas. Flags override the config file.
"""

import argparse
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, NoReturn, get_args, get_origin

import docstring_parser

from beamsel.errors import InputError, flag
from beamsel.runs.arguments import Arguments, config_values, layered, setting_types, suggestion
from beamsel.runs.folders import quoted
from beamsel.runs.values import convert, without_none

_METAVARS = {int: "N", float: "X", str: "NAME", Path: "PATH"}


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(
    command: str, description: str, groups: Sequence[type], argv: Sequence[str], epilog: str = ""
) -> Arguments:
    """Read `argv` and its --config file. A field's `metadata["metavar"]` names its value in the help."""
    hints = setting_types(groups)
    parser = Parser(
        prog=f"beamsel {command}",
        usage="%(prog)s [--config FILE] [flags]",
        description=description,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,  # a new flag must never change what an old command means
    )
    parser.add_argument(
        "--config", action="append", metavar="FILE", help="YAML file of these settings; flags override it."
    )
    for group in groups:
        _add_flags(parser, group, hints)
    namespace, unknown = parser.parse_known_args(_attach_negative_values(argv))
    if unknown:
        _refuse_argument(parser, unknown[0], [flag(name) for name in [*hints, "config"]])

    typed = vars(namespace)
    config: Path | None = None
    values: dict[str, Any] = {}
    for text in typed.pop("config", []):
        config = convert("--config", text, Path)
        values = layered(values, config_values(config, groups))
    flags = {
        name: convert(flag(name), ",".join(text) if isinstance(text, list) else text, hints[name])
        for name, text in typed.items()
    }
    return Arguments(groups, layered(values, flags), config)


def _add_flags(parser: Parser, group: type, hints: Mapping[str, Any]) -> None:
    docstring = docstring_parser.parse(group.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)
    meanings = {entry.arg_name: entry.description or "" for entry in docstring.params}
    section = parser.add_argument_group((docstring.short_description or group.__name__).rstrip("."))
    for field in fields(group):
        kind = without_none(hints[field.name])
        options: dict[str, Any] = {"metavar": field.metadata.get("metavar") or _metavar(kind)}
        if kind is bool:
            options |= {"nargs": "?", "const": "true"}
        elif get_origin(kind) is tuple:
            options["action"] = "append"
        meaning = meanings.get(field.name, "")
        if default := default_text(field.default):
            meaning += f" Default: {default}."
        section.add_argument(flag(field.name), help=meaning.replace("%", "%%"), **options)


def _metavar(kind: Any) -> str:
    if get_origin(kind) is tuple:
        return _metavar(get_args(kind)[0]) + ",..."
    return "true|false" if kind is bool else _METAVARS.get(kind) or "|".join(map(str, get_args(kind)))


def default_text(default: Any) -> str:
    """As it would be typed; empty if the setting is off by default."""
    if default is MISSING or default is None or default is False or default == ():
        return ""
    items = default if isinstance(default, tuple) else (default,)
    return ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items)


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse takes the `-10,0,10` of `--snr-db -10,0,10` for a flag, unless `=` joins them."""
    joined: list[str] = []
    for argument in argv:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-[\d.]", argument):
            joined[-1] += "=" + argument
        else:
            joined.append(argument)
    return joined


def _refuse_argument(parser: Parser, argument: str, flags: list[str]) -> NoReturn:
    if not argument.startswith("--"):
        parser.error(f"{argument!r} belongs to no flag (write a list with commas and no spaces)")
    name = argument.partition("=")[0]
    if remedy := suggestion(name, flags):
        raise InputError(f"there is no flag {name}; {remedy}")
    parser.error(f"there is no flag {name}")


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
