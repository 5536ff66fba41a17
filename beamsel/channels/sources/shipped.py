"""The channels that come with beamsel, which --channels knows by name. Imports no torch."""

import os
from pathlib import Path

from beamsel.errors import InputError

_PACKAGE = Path(__file__).parents[2]
# The folder that holds checkpoints/ and examples/: the installed package, or else the checkout.
SHIPPED = _PACKAGE if (_PACKAGE / "checkpoints").is_dir() else _PACKAGE.parent
NAMED = {
    "munich": Path("examples", "munich_paths.npz"),
    "munich-more": Path("examples", "munich_more_training.npz"),
    "munich-tracks": Path("examples", "munich_tracks_training.npz"),
    "umi": Path("examples", "umi_training.npz"),
}


def located(channels: str) -> str:
    """The path that --channels means. A user's own file or folder wins over a shipped one of its name."""
    if channels.lower() in NAMED and (not os.path.lexists(channels) or _is_a_run(Path(channels))):
        return str(SHIPPED / NAMED[channels.lower()])
    return channels


def _is_a_run(folder: Path) -> bool:
    """`--channels munich --out munich` makes a folder of that name, which holds results and no channels."""
    try:
        return (folder / "config.yaml").read_bytes().startswith(b"# Give this file to --config")
    except OSError:
        return False


def refuse_missing_copy(channels: str) -> None:
    """Give the name of a shipped file to someone who typed its path in a checkout, but is elsewhere."""
    for name, path in NAMED.items():
        if Path(channels) in (path, Path(path.name)) and not os.path.lexists(channels):
            raise InputError(
                f"there is no file {channels} in {Path.cwd()}; "
                f"give --channels {name}, which works in any folder"
            )
