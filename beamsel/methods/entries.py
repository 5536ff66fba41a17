"""How methods are named and labelled. Imports no torch, so names are checked at once."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from beamsel.errors import InputError
from beamsel.methods.catalog import DIGITAL, METHODS, check_method
from beamsel.options import split_options, without_options
from beamsel.plugins import PYTHON_OBJECT

_WEIGHT_SUFFIXES = (".pt", ".pth", ".ckpt")
_MODEL_WITH_WEIGHTS = re.compile(r"(.+?:[^\W\d]\w*(?:\(.*?\))?)@(.+)")


class Entry(NamedTuple):
    label: str
    target: Any  # text, a function or a module, or a model with the path of its weights

    @property
    def kind(self) -> str | None:
        """The built-in method that the target names."""
        name = without_options(self.target) if isinstance(self.target, str) else None
        return name if name in (*METHODS, DIGITAL) else None

    def __str__(self) -> str:
        return self.label if self.label == self.target else f"{self.label}={self.target}"


def method_entries(methods: object) -> list[Entry]:
    """From one method, a list of them or a dict by label. Text is `[LABEL=]TARGET`."""
    if isinstance(methods, Mapping):
        entries = [Entry(label, _plain(target)) for label, target in methods.items()]
    else:
        is_one = isinstance(methods, str | set) or callable(methods) or _is_pair(methods)
        listed = methods if isinstance(methods, Iterable) and not is_one else [methods]
        entries = _labelled([_plain(method) for method in listed])
    for entry in entries:
        _check_target(entry.target)
    return entries


def selection_entries(selections: object) -> list[Entry]:
    """From a dict of files by label, or from text of the form `LABEL=FILE[:VARIABLE]`."""
    if isinstance(selections, Mapping):
        for label, file in selections.items():
            if not isinstance(file, str | os.PathLike):
                raise InputError(f"the selections {label} are no file's name; save them, as with numpy.save")
        selections = [f"{label}={os.fspath(file)}" for label, file in selections.items()]
    listed: Any = selections if isinstance(selections, list | tuple) else [selections]
    for text in listed:
        if not isinstance(text, str) or "=" not in text or not all(split_label(text, str)):
            raise InputError(f"selections has {text!r}; give NAME=FILE, such as mine=beams.mat")
    return [split_label(text, str) for text in listed]


def check_labels(labels: list[str]) -> None:
    for label, count in Counter(labels).items():
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise InputError(f"the label {label!r} cannot be printed; give a plain name before the =")
        if count > 1:
            raise InputError(f"the method {label} is given {count} times; give each a label of its own")


def split_label(text: str, as_target: Callable[[str], str]) -> Entry:
    """A label and a path may both hold `=`, so the split is where the rest names something that is there."""
    splits = [
        Entry(text[: found.start()].strip(), as_target(text[found.end() :].strip()))
        for found in re.finditer("=", text)
    ]
    whole = Entry(as_target(text), as_target(text))
    existing = (entry for entry in [*splits, whole] if _exists(entry.target))
    balanced = (entry for entry in splits if entry.label.count("(") <= entry.label.count(")"))
    return next(itertools.chain(existing, balanced), whole)


def model_and_weights(target: Any) -> tuple[Any, Path] | None:
    """The parts of `WEIGHTS.pt`, whose model is None, of `FILE.py:CLASS@WEIGHTS.pt`, or of a pair."""
    if _is_pair(target):
        return target[0], Path(target[1]).expanduser().absolute()
    if isinstance(target, str) and (found := _MODEL_WITH_WEIGHTS.fullmatch(target)):
        return found[1], Path(found[2]).expanduser().absolute()
    return (None, Path(target).expanduser().absolute()) if _is_weights(target) else None


def _labelled(methods: list[Any]) -> list[Entry]:
    """An object is called by its own name, with a number where that is taken."""
    named = {at: split_label(str(text), _plain) for at, text in enumerate(methods) if isinstance(text, str)}
    for index, method in enumerate(methods):
        if index not in named:
            taken = {DIGITAL, *(entry.label for entry in named.values())}
            name = _own_name(method[0] if _is_pair(method) else method)
            numbered = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
            named[index] = Entry(next(label for label in numbered if label not in taken), method)
    return [named[index] for index in range(len(methods))]


def _own_name(method: object) -> str:
    method = getattr(method, "func", method)  # of a functools.partial
    return getattr(method, "__name__", type(method).__name__).strip("<>")


def _plain(target: Any) -> Any:
    if isinstance(target, os.PathLike):
        return os.fspath(target)
    if isinstance(target, str) and (name := without_options(target)).lower() in (*METHODS, DIGITAL):
        return name.lower() + target.removeprefix(name)
    return target


def _is_weights(target: object) -> bool:
    return isinstance(target, str | os.PathLike) and os.fspath(target).endswith(_WEIGHT_SUFFIXES)


def _is_pair(target: object) -> bool:
    return isinstance(target, tuple) and len(target) == 2 and callable(target[0]) and _is_weights(target[1])


def _exists(target: str) -> bool:
    if without_options(target) in (*METHODS, DIGITAL, PYTHON_OBJECT):
        return True
    if found := _MODEL_WITH_WEIGHTS.fullmatch(target):
        target = found[1]
    location = without_options(target).rpartition(":")[0]
    is_module = re.fullmatch(r"[\w.]+", location) and not location.endswith(".py")
    paths = (os.path.expanduser(path) for path in (target, location))  # noqa: PTH111 (Path's would raise)
    return bool(is_module) or any(map(os.path.isfile, paths))


def _check_target(target: Any) -> None:
    if callable(target) or model_and_weights(target):
        return
    if not isinstance(target, str):
        raise InputError(
            f"a method is of type {type(target).__name__}; give a name, a function, a module or a checkpoint"
        )
    if target.endswith(".py"):
        raise InputError(f"the method {target} names no function; give it as {target}:select")
    name, _ = split_options(target)
    if ":" not in name and target not in (DIGITAL, PYTHON_OBJECT):
        check_method(name)
