"""Many arrays as one: the members of a cell array, a struct array or a list, or the files of a folder."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from beamsel.errors import InputError
from beamsel.io.contents import Cells, Contents, Index, Variable, require_fits_memory

_INDEXED = re.compile(r"([^{(]*)[{(]([^})]*)[})](.*)")
_RANGE = re.compile(r"(\d{1,18})(?::(\d{1,18}))?")
_MAX_LISTED_DEPTH = 4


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
                corner = tuple(slice(size) for size in values.shape)
                joined[place, ...][corner] = values
        return joined.reshape(*numbers.shape, *shape)


def find_array(contents: Contents, name: str) -> Variable | None:
    """The array that a name such as `data.H`, `H{3}` or `set{1}.user{:}.channel` means, as in MATLAB."""
    name = name.strip()
    for spelling in (name, name.strip("/").replace("/", ".").removeprefix(".")):
        if spelling in contents.arrays:
            return contents.arrays[spelling]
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


def listed_arrays(contents: Contents, depth: int = 0) -> Iterator[tuple[str, tuple[int, ...], np.dtype]]:
    """Every array's name, shape and type. A stack is judged by the first member that holds anything."""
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
