"""Many arrays as one: the members of a cell array, a struct array or a list, or the files of a folder."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.io.contents import Cells, Contents, Index, Variable, require_fits_memory

_INDEXED = re.compile(r"([^{(]*)[{(]([^})]*)[})](.*)")
_RANGE = re.compile(r"(\d{1,18})(?::(\d{1,18}))?")
_MAX_LISTED_DEPTH = 4
_MAX_UNUSED = 12

Listed = tuple[str, tuple[int, ...], np.dtype]


class Stacked(Variable):
    """Members along new first axes. Zeros stand in for an empty member, and fill up a short one."""

    def __init__(self, members: Sequence[Variable], leading: tuple[int, ...]) -> None:
        filled = [member for member in members if 0 not in member.shape] or members
        # MATLAB drops trailing axes of length 1, so members may differ in how many they have.
        sides = list(zip_longest(*{member.shape for member in filled}, fillvalue=1))
        super().__init__((*leading, *map(max, sides)), np.result_type(*{each.dtype for each in filled}))
        uneven = {axis for axis, side in enumerate(sides) if len(set(side)) > 1}
        uneven = uneven.union(*{member.padded_axes for member in filled})
        self.padded_axes = frozenset(len(leading) + axis for axis in uneven)
        self.members, self.numbers = members, np.arange(len(members)).reshape(leading)

    def select(self, index: Index) -> np.ndarray:
        numbers, inner = self.numbers[index[: self.numbers.ndim]], index[self.numbers.ndim :]
        shape = list(self.shape[numbers.ndim :])
        if inner:
            shape[len(inner) - 1] = len(np.arange(shape[len(inner) - 1])[inner[-1]])
        require_fits_memory(numbers.size * math.prod(shape) * self.dtype.itemsize, f"a stack of {self}")
        joined = np.zeros((numbers.size, *shape), self.dtype)
        for place, number in enumerate(numbers.flat):
            member = self.members[int(number)]
            if 0 not in member.shape:
                values = member.select(inner)
                values = values.reshape(values.shape + (1,) * (len(shape) - values.ndim))
                corner: Index = tuple(map(slice, values.shape))
                joined[place, ...][corner] = values
        return joined.reshape(*numbers.shape, *shape)


def find_array(contents: Contents, name: str) -> Variable | None:
    """The array that a name such as `data.H`, `H{3}` or `set{1}.user{:}.channel` means, as in MATLAB.

    A `*` stands for a number, and stacks all such names in numeric order.
    """
    name = name.strip()
    for spelling in (name, name.strip("/").replace("/", ".").removeprefix(".")):
        if spelling in contents.arrays:
            return contents.arrays[spelling]
    if "*" in re.split(r"[{(]", name)[0]:
        return _numbered(contents, name.strip("/").replace("/", ".").removeprefix("."))
    head, _, last = name.rpartition(".")
    if head in contents.cells and last.isdecimal():  # a list's entry, as Python counts them
        name = f"{head}{{{int(last) + 1}}}"
    found = _INDEXED.fullmatch(name.removeprefix("."))
    if found is None:
        return None
    head, index, rest = found.groups()
    if head not in contents.cells:  # a struct is also a struct array of one
        return find_array(contents, head + rest) if index == "1" and rest else None
    cells = contents.cells[head]
    numbers = _member_numbers(cells, index, head)
    members = []
    for number in numbers.flat:
        member = cells.member(int(number))
        array = find_array(member, rest)
        if array is None and "" in member.arrays and 0 in member.arrays[""].shape:
            array = member.arrays[""]  # a cell that was never filled
        if array is None:
            return None
        members.append(array)
    return Stacked(members, numbers.shape) if numbers.ndim else members[0]


def _numbered(contents: Contents, name: str) -> Variable | None:
    head, _, rest = name.partition("*")
    # What follows the number up to the next dot belongs to the name, so H_*_re passes over H_1_im.
    ending = re.split(r"[.{(*]", rest)[0]
    pattern = re.compile(rf"{re.escape(head)}([_ -]?(\d{{1,18}})){re.escape(ending)}(?!\d)")
    found = {match[1]: int(match[2]) for each in contents.names if (match := pattern.match(each))}
    members = [find_array(contents, head + number + rest) for number in sorted(found, key=found.__getitem__)]
    arrays = [member for member in members if member is not None]
    return Stacked(arrays, (len(arrays),)) if arrays and len(arrays) == len(members) else None


def in_numeric_order(file: Path) -> tuple[str, str]:
    """A key by which user_2 comes before user_10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), file.name), file.name


def unused_names(contents: Contents, used: Iterable[str]) -> list[str]:
    """The file's other entries, as a short list."""
    heads = (re.split(r"[{(]", name)[0].strip().strip("/").replace("/", ".") for name in used)
    pattern = re.compile("|".join(re.escape(head).replace(r"\*", r"[_ -]?\d+") for head in heads))
    names = list(_by_pattern(name for name in dict.fromkeys(contents.names) if not pattern.fullmatch(name)))
    return [*names[:_MAX_UNUSED], f"{len(names) - _MAX_UNUSED} more"] if len(names) > _MAX_UNUSED else names


def _by_pattern(names: Iterable[str]) -> dict[str, list[str]]:
    """Three or more names that differ only in numbers, under one name with `*` for those."""
    alike = defaultdict(list)
    for name in names:
        alike[re.sub(r"\d+", "*", name)].append(name)
    groups: dict[str, list[str]] = {}
    for members in alike.values():
        pieces = zip(*(re.split(r"(\d+)", name) for name in members), strict=False)
        pattern = "".join(piece[0] if len(set(piece)) == 1 else "*" for piece in pieces)
        groups |= {pattern: members} if len(members) > 2 else {name: [name] for name in members}
    return groups


def _member_numbers(cells: Cells, index: str, name: str) -> np.ndarray:
    """Positions in column-major order, with an axis for each colon."""
    parts = index.replace(" ", "").split(",")
    shape = cells.shape if len(parts) > 1 else (math.prod(cells.shape),)
    numbers, stride = np.array(0), 1
    for part, size in zip_longest(parts, shape):
        found = _RANGE.fullmatch(("1:end" if part == ":" else str(part)).replace("end", str(size)))
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= (size or 0):
            raise InputError(
                f"{name or 'the list'} is {'×'.join(map(str, cells.shape))}, so it has no {{{index}}}; "
                "count from 1, as in MATLAB, or stack them all with {:}"
            )
        chosen = np.arange(int(found[1]), int(found[2]) + 1) if found[2] else int(found[1])
        numbers, stride = np.add.outer(numbers, stride * (chosen - 1)), stride * size
    return np.asarray(numbers)


def listed_arrays(contents: Contents, depth: int = 0) -> Iterator[Listed]:
    """Every array's name, shape and type. A stack is judged by the first member that holds anything."""
    each = {entry[0]: entry for entry in _each_array(contents, depth)}
    for pattern, names in _by_pattern(each).items():
        _, shape, dtype = max((each[name] for name in names), key=lambda entry: math.prod(entry[1]))
        counts = tuple(
            len(set(piece)) for piece in zip(*(re.findall(r"\d+", name) for name in names), strict=False)
        )
        yield pattern, (*(count for count in counts if count > 1), *shape), dtype


def _each_array(contents: Contents, depth: int) -> Iterator[Listed]:
    for name, array in contents.arrays.items():
        yield name, array.shape, array.dtype
    for name, cells in contents.cells.items() if depth < _MAX_LISTED_DEPTH else ():
        count = 0 if name in contents.arrays else math.prod(cells.shape)
        sides = tuple(size for size in cells.shape if size > 1)
        if len(sides) > 1:
            sides = cells.shape
        index = cells.brackets[0] + (",".join(":" * len(sides)) or "1") + cells.brackets[1]
        for number in range(min(count, 1 if depth > 1 else 20)):
            if inner := [one for one in listed_arrays(cells.member(number), depth + 1) if 0 not in one[1]]:
                for field, shape, dtype in inner:
                    dot = "." if field and field[0] not in "{(" else ""
                    yield name + index + dot + field, (*sides, *shape), dtype
                break
