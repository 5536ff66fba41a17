"""Beams that were chosen elsewhere and saved to a file, as a selector that looks them up."""

from pathlib import Path

import numpy as np

from beamsel.channels.sources.settings import ChannelFile
from beamsel.channels.sources.source import ChannelSource
from beamsel.errors import InputError
from beamsel.methods.entries import Entry
from beamsel.methods.method import Method, Outcome
from beamsel.problem.problem import Task
from beamsel.storage import file_sha256
from beamsel.system import System
from beamsel.tensors import Channels, as_tensor, beam_faults


def stored_method(entry: Entry, index_base: int) -> Method:
    stored = StoredSelections(entry.label, entry.target, index_base)
    return Method(entry.label, stored.target, stored, sha256=file_sha256(stored.path))


class StoredSelections:
    """The rows of `FILE` or `FILE:VARIABLE`, whose first beam is numbered `index_base`."""

    def __init__(self, name: str, target: str, index_base: int) -> None:
        from beamsel.io.selections import read_selection_array  # a run without files skips the readers

        self.name, self.index_base = name, index_base
        path, variable = Path(target).expanduser(), None
        location, _, ending = target.rpartition(":")
        if location and not path.exists() and Path(location).expanduser().exists():
            path, variable = Path(location).expanduser(), ending
        self.rows = np.asarray(read_selection_array(path, variable, index_base))
        self.target = str(path.absolute()) + (f":{variable}" if variable else "")  # valid from any folder
        self.path = path

    def __call__(self, H: Channels, task: Task) -> Outcome:
        rows = self.rows[task.first_sample : task.first_sample + len(H)]
        return Outcome(as_tensor(rows.astype(np.int64) - self.index_base, self.name), float("nan"))

    def doubts(self, source: ChannelSource, file: ChannelFile) -> list[str]:
        """A warning if the file says that its beams were chosen for other channels."""
        from beamsel.channels.sources.records import other_channels

        how = other_channels(self.path, source, file)
        return [
            f"the selections {self.name} were chosen for other channels, as {self.path} records ({how}); "
            "give the --channels, --seed, --split and system settings that they were computed on"
        ] * bool(how)

    def check(self, system: System, samples: int, available: int | None) -> None:
        """Refuse a bad row before the run, quoting it in the user's own numbering."""
        owner = f"the selections {self.name}"
        count, chains = self.rows.shape
        if chains != system.rf_chains:
            remedy = "transpose it" if count == system.rf_chains else f"add --rf-chains {chains}"
            raise InputError(
                f"{owner}: sample 0 has {chains} beams, not {system.rf_chains}; the array is {count} by "
                f"{chains} and needs a row per sample, so correct it or {remedy}"
            )
        if count < samples:
            raise InputError(
                f"{owner}: sample {count} has no beams, as there are {count} rows for {samples} channels; "
                f"give a row per channel, or add --samples {count}"
            )
        if available is not None and count > available:
            raise InputError(
                f"{owner} have {count} rows, but there are {available} channels; "
                "give the --channels and --split that they were computed on"
            )

        low, high = self.index_base, system.antennas - 1 + self.index_base
        for sample, fault in beam_faults(as_tensor(self.rows[:samples], owner), low, high):
            row = ", ".join(f"{beam:g}" for beam in self.rows[sample].tolist())
            raise InputError(
                f"{owner}: sample {sample} (row {sample + 1}) has {fault} "
                f"(got {row}, with --index-base {low})"
            )
