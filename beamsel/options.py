"""Options in brackets after a name, as in `optimal(tolerance=0.01)`. They are literals, so no code runs."""

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from beamsel.errors import InputError

_WITH_OPTIONS = re.compile(r"((?:.*?:)??[\w-]+)\s*\((.*)\)")
_WORDS = {"true": True, "false": False, "none": None, "null": None}


def without_options(text: str) -> str:
    found = _WITH_OPTIONS.fullmatch(text)
    return found[1] if found else text


def split_options(text: str) -> tuple[str, dict[str, Any] | None]:
    """The name, and its options if it has brackets."""
    found = _WITH_OPTIONS.fullmatch(text)
    if not found:
        return text, None
    try:
        call = ast.parse(f"f({found[2]})", mode="eval").body
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name) or call.args:
            raise ValueError
        options = {keyword.arg: _literal(keyword.value) for keyword in call.keywords if keyword.arg}
        if len(options) < len(call.keywords):
            raise ValueError
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as error:
        raise InputError(
            f"cannot read the options of {text}; give each once as NAME=VALUE, with commas between them, "
            "where a value is a number, a word or quoted text"
        ) from error
    return found[1], options


def with_options(name: str, options: Mapping[str, Any] | None) -> str:
    """The text that `split_options` reads back, from any folder."""
    if options is None:
        return name
    plain = {
        key: str(value.absolute()) if isinstance(value, Path) else value for key, value in options.items()
    }
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in plain.items())})"


def _literal(node: ast.expr) -> Any:
    """A bare word is text, since a shell takes the quotes away."""
    return _WORDS.get(node.id.lower(), node.id) if isinstance(node, ast.Name) else ast.literal_eval(node)
