"""Run a study to the end, or continue it, sharing its batches among the processes."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from beamsel.study.parts import Parts
from beamsel.study.scoring import score_batch
from beamsel.study.stored import RESULTS_FILE, save_results
from beamsel.study.study import Study
from beamsel.study.summary import summarise
from beamsel.study.team import Team

PARTS_FOLDER = "parts"
SAMPLES_FILE = "samples.npz"


def run_study(
    study: Study,
    folder: Path,
    config: Mapping[str, Any],
    notes: Sequence[str],
    team: Team,
    progress: Callable[[int], object],
) -> None:
    """Leave the results in `folder`, with `config` and `notes`. `progress` is told each count done."""
    parts = Parts(folder / PARTS_FOLDER, study.samples, study.batch_size)
    if not team.lead((folder / RESULTS_FILE).exists):
        _score_missing(study, parts, team, progress)
        team.lead(partial(_finish, study, parts, folder, config, notes))
    team.lead(parts.remove)


def _score_missing(study: Study, parts: Parts, team: Team, progress: Callable[[int], object]) -> None:
    finished = team.lead(parts.finished)
    progress(sum(map(len, finished)))
    missing = (batch for batch in parts.batches() if batch not in finished)
    while batches := list(islice(missing, team.size)):
        records = team.each(partial(_score_share, study, batches, team.rank))
        team.lead(partial(_save, parts, batches, records))
        progress(sum(map(len, batches)))


def _score_share(study: Study, batches: list[range], rank: int) -> np.ndarray | None:
    return score_batch(study, batches[rank]) if rank < len(batches) else None


def _save(parts: Parts, batches: list[range], records: list[Any]) -> None:
    for batch, scored in zip(batches, records, strict=False):
        parts.save(batch, scored)


def _finish(
    study: Study, parts: Parts, folder: Path, config: Mapping[str, Any], notes: Sequence[str]
) -> None:
    results = summarise(study, parts, config, notes)
    parts.export(folder / SAMPLES_FILE, {"methods": results.methods, "snr_db": results.snr_db})
    save_results(folder, results)  # last, since it marks the study as done
