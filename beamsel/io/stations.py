"""Finding the column of a table that tells base stations apart, so that their paths are not added up."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from beamsel.errors import InputError
from beamsel.io.columns import spelling

ALL = "all"
_STATION = re.compile(
    r"(serving)?(tx|bs|bts|[ge]nb|[ge]nodeb|cell|site|sector|ap|trp|rru|transmitter|(base)?station|pci)"
    r"(set)?(id|index|idx|number|num|no|nr|name|label|(pos|position|loc)?[xyz]m?)?"
)
# What differs between the paths of one link.
_OF_A_PATH = re.compile(
    r"path|(?<!ar)ray|tap|cluster|mpc|bounce|inter|refl|diffr|scatt|^(is|has)?n?los|sight|type|order|depth|"
    r"mechanism|material|valid|aoa|zoa|doa|arrival|doppler|note|comment|remark"
)
_MAX_VALUES = 4096


@dataclass
class Labels:
    """A column as the number of each row's value. One with very many values is given up."""

    numbers: dict[str, int] = field(default_factory=dict)
    rows: list[int] = field(default_factory=list)

    def add(self, cell: str) -> None:
        if len(self.numbers) <= _MAX_VALUES:
            self.rows.append(self.numbers.setdefault(plain_label(cell), len(self.numbers)))


def plain_label(cell: str) -> str:
    """'7.0' as '7'."""
    return re.sub(r"[.,]0*$", "", cell)


def rows_of_one_station(
    user: np.ndarray, spare: dict[str, Labels], transmitter: str | None, path: Path
) -> np.ndarray:
    """A mask of the rows that `transmitter` picks: VALUE or COLUMN=VALUE, or several joined by commas."""
    columns = {name: np.array(each.rows) for name, each in spare.items() if len(each.rows) == len(user)}
    kept = np.ones(len(user), bool)

    def splitting() -> list[str]:
        found = [name for name in columns if _splits(name, spare[name], columns[name][kept], user[kept])]
        return sorted(found, key=lambda name: not _STATION.fullmatch(spelling(name)))

    def values(name: str) -> list[str]:
        labels = list(spare[name].numbers)
        return [labels[number] for number in np.unique(columns[name][kept])]

    for choice in transmitter.split(",") if transmitter else ():
        name, _, value = (part.strip() for part in choice.rpartition("="))
        if value == ALL and not name:
            return kept
        named = [each for each in columns if _STATION.fullmatch(spelling(each))]
        name = name or next(iter(splitting() + named), "")
        if name not in columns:
            raise InputError(
                f"--transmitter is {transmitter}, but {path} has no such column of transmitters; leave it "
                f"out, or give COLUMN=VALUE with one of: {', '.join(columns) or 'none'}"
            )
        if plain_label(value) not in values(name):
            raise InputError(
                f"{name} in {path} is never {value}; give --transmitter one of {', '.join(values(name)[:12])}"
            )
        kept &= columns[name] == spare[name].numbers[plain_label(value)]

    if undecided := splitting():
        name = undecided[0]
        found, before = values(name), f"{transmitter},{name}=" if transmitter else ""
        raise InputError(
            f"{path} seems to hold several base stations or links, as its column {name} has {len(found)} "
            f"values ({', '.join(found[:6])}); pick one, as in --transmitter {before}{found[0]}, or add up "
            f"all their paths with --transmitter {transmitter + ',' if transmitter else ''}{ALL}"
        )
    return kept


def _splits(name: str, labels: Labels, value: np.ndarray, user: np.ndarray) -> bool:
    """By its name, or since it lists the same users again, each time with a set of paths."""
    if value.min() == value.max():
        return False
    if _STATION.fullmatch(spelling(name)):
        return True
    if any(_OF_A_PATH.search(spelling(text)) for text in (name, *list(labels.numbers)[:8])):
        return False
    links = np.unique(user * len(labels.numbers) + value)
    link_user, link_value = np.divmod(links, len(labels.numbers))
    values_per_user, users_per_value = np.bincount(link_user), np.bincount(link_value)
    is_shared = np.mean(values_per_user[values_per_user > 0] > 1) >= 0.2
    has_sets = (np.bincount(value) >= 1.5 * users_per_value).all()
    # A number of the path also repeats the users, but seldom in whole blocks and with so few values.
    in_blocks = np.count_nonzero(np.diff(value)) + 1 == np.count_nonzero(users_per_value) <= len(value) / 4
    return bool(is_shared and (has_sets or in_blocks))
