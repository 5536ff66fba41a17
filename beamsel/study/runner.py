"""Run a planned study to the end, sharing its batches among the processes."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from beamsel.study.parts import Parts, batches, kept_columns
from beamsel.study.planning import Plan
from beamsel.study.processes import ProcessGroup
from beamsel.study.scoring import score_batch
from beamsel.study.stored import RESULTS_FILE, SAMPLES_FILE, save_results
from beamsel.study.study import Study
from beamsel.study.summarising import summarise
from beamsel.summary import Summary

PARTS_FOLDER = "parts"

Progress = Callable[[int], object]  # is told each count of channels done


def run_in_memory(
    plan: Plan, team: ProcessGroup, progress: Progress
) -> tuple[Summary, dict[str, np.ndarray]]:
    """The findings, and the per-sample columns with the labels of their axes."""
    study = plan.study
    rounds = _scored(study, batches(study.samples, study.batch_size), team, progress)
    parts = [records for scored in rounds for _, records in scored]
    findings = summarise(study, parts, plan.config, plan.notes)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in kept_columns(parts[0])}
    return findings, _axis_labels(findings) | columns


def run_in_folder(plan: Plan, folder: Path, team: ProcessGroup, progress: Progress) -> None:
    """Continues from the batches that are saved there. Memory does not grow with the sample count."""
    parts = Parts(folder / PARTS_FOLDER, plan.study.samples, plan.study.batch_size)
    if not team.lead((folder / RESULTS_FILE).exists):
        finished = team.lead(parts.finished)
        progress(sum(map(len, finished)))
        missing = (batch for batch in parts.batches() if batch not in finished)
        for scored in _scored(plan.study, missing, team, progress):
            team.lead(partial(_save, parts, scored))
        team.lead(partial(_finish, plan, parts, folder))
    team.lead(parts.remove)


def _scored(
    study: Study, missing: Iterator[range], team: ProcessGroup, progress: Progress
) -> Iterator[list[tuple[range, Any]]]:
    """Rounds in which each process scores one batch."""
    while taken := list(islice(missing, team.size)):
        yield list(zip(taken, team.each(partial(_score_share, study, taken, team.rank)), strict=False))
        progress(sum(map(len, taken)))


def _score_share(study: Study, taken: list[range], rank: int) -> np.ndarray | None:
    return score_batch(study, taken[rank]) if rank < len(taken) else None


def _save(parts: Parts, scored: list[tuple[range, Any]]) -> None:
    for batch, records in scored:
        parts.save(batch, records)


def _finish(plan: Plan, parts: Parts, folder: Path) -> None:
    findings = summarise(plan.study, parts, plan.config, plan.notes)
    parts.export(folder / SAMPLES_FILE, _axis_labels(findings))
    save_results(folder, findings)  # last, since it marks the study as done


def _axis_labels(findings: Summary) -> dict[str, np.ndarray]:
    return {"methods": np.array(findings.methods), "snr_db": np.array(findings.snr_db)}
