"""One setting's value, from text as people type it or from a Python value, as the type that it must have."""

import os
import re
import textwrap
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from beamsel.errors import InputError

Text = str | list[str]

_WANTED = {
    int: "a whole number",
    float: "a number, with a point for decimals",
    bool: "true or false",
    str: "one value",
    Path: "one path",
}
_NUMERAL = {
    int: re.compile(r"[-+]?\d(_?\d){0,29}"),
    float: re.compile(r"[-+]?(\d(_?\d)*\.?\d*|\.\d+)(e[-+]?\d+)?"),
}
_TRUTH = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


def convert(label: str, text: Text, hint: Any) -> Any:
    """What was typed for one setting, as the type `hint`; `label` names the setting in an error."""
    kind = without_none(hint)
    if kind is not hint and text in ("", "~", "null", "Null", "NULL", "None"):
        return None
    if get_origin(kind) is tuple:
        wanted = "values separated by commas, each "
        items = text if isinstance(text, list) else split_list(text)
        return tuple(_convert_one(f"an item of {label}", item, get_args(kind)[0], wanted) for item in items)
    # `axes: [N, U, K]` means the same as `axes: N,U,K`.
    return _convert_one(label, ",".join(text) if isinstance(text, list) else text, kind)


def coerce(name: str, value: Any, hint: Any) -> Any:
    """A keyword's value as the type `hint`. Text means what it does after a flag."""
    kind = without_none(hint)
    value = value.tolist() if hasattr(value, "tolist") else value  # NumPy's and torch's
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    if isinstance(value, str):
        return convert(name, value, hint)
    if value is None and kind is not hint:
        return None
    if get_origin(kind) is tuple:
        items = value if isinstance(value, Iterable) else [value]
        return tuple(coerce(name, item, get_args(kind)[0]) for item in items)
    if kind is float and isinstance(value, Integral) and not isinstance(value, bool):
        return float(value)
    # The settings classes check numbers themselves, with their ranges.
    if kind in (int, float) or (kind is bool and value in (True, False)) or value in get_args(kind):
        return value
    raise InputError(f"{name} is {textwrap.shorten(repr(value), 80)}; give {_wanted(kind)}")


def split_list(text: str) -> list[str]:
    """A comma between brackets belongs to a label, to a method's options or to its list of seeds."""
    items: list[str] = []
    for piece in text.split(","):
        if items and any(_open(items[-1], pair) > 0 and _open(text, pair) == 0 for pair in ("()", "[]")):
            items[-1] += "," + piece
        else:
            items.append(piece)
    return [item.strip() for item in items if item.strip()]


def _open(text: str, brackets: str) -> int:
    return text.count(brackets[0]) - text.count(brackets[1])


def without_none(hint: Any) -> Any:
    if get_origin(hint) not in (Union, UnionType):
        return hint
    (kind,) = (option for option in get_args(hint) if option is not NoneType)
    return kind


def _wanted(kind: Any) -> str:
    return _WANTED.get(kind) or "one of " + ", ".join(map(str, get_args(kind)))


def _convert_one(label: str, text: str, kind: Any, wanted: str = "") -> Any:
    refusal = InputError(f"{label} is {text!r}; give {wanted}{_wanted(kind)}")
    if not text.strip():
        raise refusal
    if kind is str:
        return text
    if kind is Path:
        return Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises on a name that starts with ~)
    text = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    if kind is bool or get_origin(kind) is Literal:
        choices = _TRUTH if kind is bool else {str(choice): choice for choice in get_args(kind)}
        if text not in choices:
            raise refusal
        return choices[text]
    if kind is int and re.fullmatch(r"\d{1,6}(e\+?\d|\.0)", text):
        return int(float(text))
    if not _NUMERAL[kind].fullmatch(text):
        raise refusal
    return kind(text)
