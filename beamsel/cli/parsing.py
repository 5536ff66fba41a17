"""From flat dataclasses to flags, help and config keys, and from what was typed to settings.

    arguments = parse("train", "Train the network.", [Training, System], argv)
    training = arguments.build(Training)

A field `rf_chains` is the flag `--rf-chains` and the config key `rf_chains`; its help is its entry
in the class's docstring. A tuple is typed with commas. Flags override the config file.
"""

import argparse
import difflib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, NoReturn, TypeVar, Union, get_args, get_origin, get_type_hints

import docstring_parser

from beamsel.errors import InputError, flag
from beamsel.runs.config import Text, read_config

Settings = TypeVar("Settings")

_WANTED = {
    int: "a whole number",
    float: "a number, with a point for decimals",
    bool: "true or false",
    str: "one value",
    Path: "one path",
}
_METAVARS = {int: "N", float: "X", str: "NAME", Path: "PATH"}


@dataclass(frozen=True)
class Arguments:
    """The settings that the user gave, by flag or config file, with their types."""

    groups: Sequence[type]
    values: Mapping[str, Any]
    config: Path | None = None

    def given(self, group: type) -> dict[str, Any]:
        """The fields of the dataclass `group` that the user set."""
        return {field.name: self.values[field.name] for field in fields(group) if field.name in self.values}

    def build(self, group: type[Settings]) -> Settings:
        return group(**self.given(group))

    def over(self, config: Path) -> "Arguments":
        """These settings, with those of another config file beneath them."""
        return Arguments(self.groups, {**_config_values(config, self.groups), **self.values}, self.config)


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, without the usage text."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parse(
    command: str, description: str, groups: Sequence[type], argv: Sequence[str], epilog: str = ""
) -> Arguments:
    """Read `argv` and its --config file. A field's `metadata["metavar"]` names its value in the help."""
    hints = _hints(groups)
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
        values |= _config_values(config, groups)
    for name, text in typed.items():
        values[name] = convert(flag(name), ",".join(text) if isinstance(text, list) else text, hints[name])
    return Arguments(groups, values, config)


def convert(label: str, text: Text, hint: Any) -> Any:
    """What was typed for one setting, as the type `hint`; `label` names the setting in an error."""
    kind = _without_none(hint)
    if kind is not hint and text in ("", "~", "null", "Null", "NULL", "None"):
        return None
    if get_origin(kind) is tuple:
        items = text if isinstance(text, list) else [item.strip() for item in text.split(",") if item.strip()]
        wanted = "values separated by commas, each "
        return tuple(_convert_one(f"an item of {label}", item, get_args(kind)[0], wanted) for item in items)
    # `axes: [N, U, K]` means the same as `axes: N,U,K`.
    return _convert_one(label, ",".join(text) if isinstance(text, list) else text, kind)


def _convert_one(label: str, text: str, kind: Any, wanted: str = "") -> Any:
    wanted += _WANTED.get(kind) or "one of " + ", ".join(map(str, get_args(kind)))
    refusal = InputError(f"{label} is {text!r}; give {wanted}")
    if not text.strip():
        raise refusal
    if kind in (int, float):
        text = text.replace("\N{MINUS SIGN}", "-")
        if ":" in text:  # YAML would read the range 1:30 as 90, in base 60
            raise refusal
        if kind is int and re.fullmatch(r"\d{1,6}([eE]\+?\d|\.0)", text):
            text = str(int(float(text)))
    try:
        value = _value_parser(kind).parse_object({"value": text}, defaults=False).value
    except (argparse.ArgumentError, OverflowError) as error:
        raise refusal from error
    if value is None:
        raise refusal
    # Path.expanduser would raise on a name that merely starts with a tilde.
    return Path(os.path.expanduser(value)) if isinstance(value, Path) else value  # noqa: PTH111


@cache
def _value_parser(kind: Any) -> Any:
    import jsonargparse  # not needed for --help

    parser = jsonargparse.ArgumentParser(exit_on_error=False)
    parser.add_argument("--value", type=kind)
    return parser


def _config_values(path: Path, groups: Sequence[type]) -> dict[str, Any]:
    hints = _hints(groups)
    values = {}
    for name, text in read_config(path).items():
        if name not in hints:
            remedy = _suggestion(name, list(hints)) or f"the keys are {', '.join(hints)}"
            raise InputError(f"{path} has the unknown key {name!r}; {remedy}")
        values[name] = convert(f"{name} in {path}", text, hints[name])
    return values


def _hints(groups: Sequence[type]) -> dict[str, Any]:
    return {
        field.name: field.metadata.get("typed_as", get_type_hints(group)[field.name])
        for group in groups
        for field in fields(group)
    }


def _without_none(hint: Any) -> Any:
    if get_origin(hint) not in (Union, UnionType):
        return hint
    (kind,) = (option for option in get_args(hint) if option is not NoneType)
    return kind


def _add_flags(parser: Parser, group: type, hints: Mapping[str, Any]) -> None:
    docstring = docstring_parser.parse(group.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)
    meanings = {entry.arg_name: entry.description or "" for entry in docstring.params}
    section = parser.add_argument_group((docstring.short_description or group.__name__).rstrip("."))
    for field in fields(group):
        kind = _without_none(hints[field.name])
        options: dict[str, Any] = {"metavar": field.metadata.get("metavar") or _metavar(kind)}
        if kind is bool:
            options |= {"nargs": "?", "const": "true"}
        elif get_origin(kind) is tuple:
            options["action"] = "append"
        meaning = meanings.get(field.name, "") + _default_note(field.default)
        section.add_argument(flag(field.name), help=meaning.replace("%", "%%"), **options)


def _metavar(kind: Any) -> str:
    if get_origin(kind) is tuple:
        return _metavar(get_args(kind)[0]) + ",..."
    return "true|false" if kind is bool else _METAVARS.get(kind) or "|".join(map(str, get_args(kind)))


def _default_note(default: Any) -> str:
    if default is MISSING or default is None or default is False or default == ():
        return ""
    items = default if isinstance(default, tuple) else (default,)
    return f" Default: {','.join(f'{item:g}' if isinstance(item, float) else str(item) for item in items)}."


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
    if suggestion := _suggestion(name, flags):
        raise InputError(f"there is no flag {name}; {suggestion}")
    parser.error(f"there is no flag {name}")


def _suggestion(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else ""
