"""Labels as matplotlib must be given them: any text, drawn as it was typed, in the room that there is."""

import textwrap
from collections.abc import Iterable
from contextlib import suppress

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

from beamsel.errors import warn
from beamsel.report.latex import escaped

LINE_SPACING = 1.1  # STIX asks for half as much again, for its mathematics
_LONGEST = 100


def literal(text: str) -> str:
    """`text` with no markup in it, and never hidden from a legend by a leading underscore."""
    if rcParams["text.usetex"]:
        return "\n".join(escaped(line) for line in text.split("\n"))
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def font_size(setting: str) -> float:
    """The size of the font that a setting such as legend.fontsize gives."""
    return FontProperties(size=rcParams[setting]).get_size_in_points()  # type: ignore[index]


def text_width(text: str, size: float) -> float:
    """In points, like `size`."""
    font = FontProperties(size=size)
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))


def wrapped(text: str, room: float, size: float) -> str:
    """`text` in lines of at most `room` points. One of over 100 characters loses its middle."""
    if len(text) > _LONGEST:
        text = text[: _LONGEST // 2] + "…" + text[1 - _LONGEST // 2 :]
    lines, characters = text, len(text)
    while characters > 1 and (needed := text_width(lines, size)) > room:
        longest = max(map(len, lines.split("\n")))
        characters = max(min(characters - 1, int(longest * room / needed)), 1)
        lines = textwrap.fill(text, characters)
    return lines


def check_glyphs(labels: Iterable[str]) -> None:
    """Warn of each label with a character that none of the fonts in use has."""
    if rcParams["text.usetex"]:
        return
    fonts = _fonts()
    for label in labels:
        absent = [c for c in label if c != "\n" and not any(font.get_char_index(ord(c)) for font in fonts)]
        if absent:
            warn(
                f"the figures' font cannot draw {''.join(dict.fromkeys(absent))!r} in the label {label!r}; "
                "give the method another label, or set matplotlib's font.family to a font that has them"
            )


def _fonts() -> list[FT2Font]:
    paths = []
    for family in rcParams["font.family"]:
        with suppress(ValueError):  # not installed
            paths.append(findfont(FontProperties(family=[family]), fallback_to_default=False))
    return [get_font(path) for path in paths or [findfont(FontProperties())]]
