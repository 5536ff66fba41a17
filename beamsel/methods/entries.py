"""How methods are named and labelled. Imports no torch, so names are checked at once."""

import ast
import glob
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
from beamsel.runs.values import split_list

_WEIGHT_SUFFIXES = (".pt", ".pth", ".ckpt")
_MODEL_WITH_WEIGHTS = re.compile(r"(.+?:[^\W\d]\w*(?:\(.*?\))?)@(.+)")
_LABELLED_LIST = re.compile(r"(.+?)=\s*(\[.*\])")


class Entry(NamedTuple):
    label: str
    target: (
        Any  # text, a function or a module, or a model with the path of its weights; a list of them for seeds
    )

    @property
    def seeds(self) -> list["Entry"]:
        """What is run for it: itself, or each of its seeds under a label of its own."""
        if not isinstance(self.target, list):
            return [self]
        return [Entry(f"{self.label}[{index}]", target) for index, target in enumerate(self.target)]

    @property
    def kind(self) -> str | None:
        """The built-in method that the target names."""
        name = without_options(self.target) if isinstance(self.target, str) else None
        return name if name in (*METHODS, DIGITAL) else None

    def __str__(self) -> str:
        return self.label if self.label == self.target else f"{self.label}={self.target}"


def method_entries(methods: object) -> list[Entry]:
    """From one method, a list of them or a dict by label. Text is `TARGET` or `LABEL=TARGET`."""
    if isinstance(methods, Mapping):
        entries = [Entry(label, _plain(target)) for label, target in methods.items()]
    else:
        is_one = isinstance(methods, str | set) or callable(methods) or _is_pair(methods)
        listed = methods if isinstance(methods, Iterable) and not is_one else [methods]
        entries = _labelled([_plain(method) for method in listed])
    return [_with_seeds(entry) for entry in entries]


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
            raise InputError(
                f"the method {label} is given {count} times; give each a label of its own, "
                "or list the seeds of one method as LABEL=[FIRST,SECOND]"
            )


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
    named = {at: _from_text(str(text)) for at, text in enumerate(methods) if isinstance(text, str)}
    for index, method in enumerate(methods):
        if index not in named:
            if isinstance(method, list | tuple) and not _is_pair(method):
                raise _unlabelled_list()
            taken = {DIGITAL, *(entry.label for entry in named.values())}
            name = _own_name(method[0] if _is_pair(method) else method)
            numbered = itertools.chain([name], (f"{name} {number}" for number in itertools.count(2)))
            named[index] = Entry(next(label for label in numbered if label not in taken), method)
    return [named[index] for index in range(len(methods))]


def _from_text(text: str) -> Entry:
    if found := _LABELLED_LIST.fullmatch(text):
        return Entry(found[1].strip(), found[2])
    if _is_list(text):
        raise _unlabelled_list()
    return split_label(text, _plain)


def _unlabelled_list() -> InputError:
    return InputError(
        "a method is a list with no label; give each method by itself, or label the seeds of one, "
        "as in Ours=[a.pt,b.pt] or {'Ours': ['a.pt', 'b.pt']}"
    )


def _with_seeds(entry: Entry) -> Entry:
    """Checked, and with a list for its target only if there are several seeds."""
    targets = [target for each in _listed(entry.target) for target in _matching(_plain(each))]
    if not targets:
        raise InputError(f"the method {entry.label} has an empty list of seeds; give at least one")
    for target in targets:
        _check_target(target)
    if len(targets) == 1:
        return Entry(entry.label, targets[0])
    if any(Entry(entry.label, target).kind == DIGITAL for target in targets):
        raise InputError(f"the seeds of {entry.label} include {DIGITAL}, which has none; give it by itself")
    return Entry(entry.label, targets)


def _listed(target: Any) -> list[Any]:
    if _is_list(target):
        try:  # as a saved config has it, where a path may hold commas
            return list(ast.literal_eval(target))
        except (SyntaxError, ValueError, TypeError):
            return [item.strip("'\"") for item in split_list(target[1:-1])]
    if isinstance(target, tuple) and len(target) == 2 and isinstance(target[1], list):
        return [(target[0], weights) for weights in target[1]]
    return list(target) if isinstance(target, list | tuple) and not _is_pair(target) else [target]


def _matching(target: Any) -> list[Any]:
    """A `*` in the path of weights stands for every file that it matches."""
    model, path = model_and_weights(target) or (None, None)
    if path is None or "*" not in str(path) or path.exists():
        return [target]
    files = sorted(glob.glob(glob.escape(str(path)).replace("[*]", "*")))  # noqa: PTH207 (it is absolute)
    if not files:
        raise InputError(f"no weights match {path}; check the path")
    if isinstance(model, str):
        return [f"{model}@{file}" for file in files]
    return files if model is None else [(model, file) for file in files]


def _own_name(method: object) -> str:
    method = getattr(method, "func", method)  # of a functools.partial
    return getattr(method, "__name__", type(method).__name__).strip("<>")


def _plain(target: Any) -> Any:
    if isinstance(target, os.PathLike):
        return os.fspath(target)
    if isinstance(target, str) and (name := without_options(target)).lower() in (*METHODS, DIGITAL):
        return name.lower() + target.removeprefix(name)
    return target


def _is_list(target: object) -> bool:
    return isinstance(target, str) and target.startswith("[") and target.endswith("]")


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
