"""A folder with one file for each user or sample, as the contents of a single file."""

import re
from pathlib import Path

from beamsel.errors import InputError
from beamsel.io.cells import Stacked, in_numeric_order
from beamsel.io.contents import Cells, Contents, reading
from beamsel.io.formats import ARRAY_SUFFIXES, read_contents


def read_folder(folder: Path) -> tuple[Contents, tuple[Path, ...]]:
    """Each array that all the files hold, stacked in the order of their names; and those files."""
    with reading(folder):
        visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
        files = sorted(
            (f for f in visible if f.suffix.lower() in ARRAY_SUFFIXES and f.is_file()), key=in_numeric_order
        )
    if not files:
        inner = sorted(path for path in visible if path.is_dir())
        inner = [path.parent for path in folder.glob("*/params.*")] or inner
        remedy = f"give a file, or a folder such as {inner[0]}" if inner else "give a file"
        raise InputError(
            f"{folder} is a folder with no files of arrays, and no DeepMIMO v4 scenario or v3 one; {remedy}"
        )
    if len(files) == 1:
        raise InputError(f"{folder} is a folder with one file of arrays; give that, {files[0]}")
    patterns = {re.sub(r"\d+", "#", file.name) for file in files}
    if len({file.suffix.lower() for file in files}) > 1 or (
        len(patterns) > 1 and len(files) >= 2 * len(patterns)
    ):
        raise InputError(
            f"{folder} has files of several kinds ({', '.join(sorted(patterns)[:4])}); "
            "give one file, or a folder that holds only the files to stack"
        )

    members = [read_contents(file) or Contents() for file in files]
    stack = Contents(from_matlab=members[0].from_matlab)
    if all(len(member.arrays) == 1 for member in members) and len({min(m.arrays) for m in members}) > 1:
        members = [Contents({"": member.arrays.popitem()[1]}) for member in members]  # as H1, H2 and so on
    for name in members[0].arrays:
        lacking = [file for file, member in zip(files, members, strict=True) if name not in member.arrays]
        if lacking:
            stack.others[name] = f"not in {lacking[0].name}"
        else:
            stack.arrays[name] = Stacked([member.arrays[name] for member in members], (len(files),))
    if members[0].cells:
        stack.cells[""] = Cells((len(files),), members.__getitem__)
    return stack, tuple(files)
