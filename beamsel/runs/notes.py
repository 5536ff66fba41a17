"""What a run tells its user, and keeps with its results: remarks, and warnings."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from beamsel.errors import warn

if TYPE_CHECKING:
    from beamsel.channels.sources.source import ChannelSource

WARNING = "Warning: "


def say(notes: Iterable[str], quiet: bool = False) -> None:
    for note in notes:
        if note.startswith(WARNING):
            warn(note.removeprefix(WARNING))
        elif not quiet:
            print(note, flush=True)


def source_notes(source: "ChannelSource", samples: int | None) -> list[str]:
    """What the source has to say, and that it has fewer than the `samples` asked for."""
    warnings = list(source.warnings)
    if samples is not None and source.samples is not None and samples > source.samples:
        warnings.append(f"--samples is {samples}, but the file gives {source.samples}; using those")
    return [*source.remarks, *(WARNING + warning for warning in warnings)]
