"""From a study's per-sample records to its results, in a few passes over the batches."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from beamsel.methods.catalog import DIGITAL, REFERENCE
from beamsel.study.scoring import DESIGN, OFFSETS_DB, TRANSMIT_POWER_DBM
from beamsel.study.statistics import Columns, Rows, estimate, find_crossing, ratio_influence
from beamsel.study.study import Study
from beamsel.summary import Estimate, Summary
from beamsel.tensors import energy

Batches = Iterable[np.ndarray]  # can be gone through more than once


def summarise(study: Study, batches: Batches) -> Summary:
    rows = Rows([*study.rows.values(), [len(study.methods)]])
    members = {label: [study.methods[index] for index in row] for label, row in study.rows.items()}
    kinds = [row[0].kind if len({each.kind for each in row}) == 1 else None for row in members.values()]
    sizes = {label: max(each.method.parameters or 0 for each in row) for label, row in members.items()}
    reference = kinds.index(REFERENCE) if REFERENCE in kinds else 0

    columns = partial(_averaged_columns, reference=rows.seeds[reference])
    by_seed = estimate(batches, columns)
    means = rows.estimate(batches, columns, by_seed)
    share, db_behind = _compare(batches, rows, means["offset_rate"], reference)

    extras: dict[str, Any] = {
        name: means[name].mean for name in ("analytical_gap", "gap_bound") if name in means
    }
    new_notes = _singular_notes(study, by_seed)
    if study.knows_optimum:
        extras |= _against_optimum(batches, rows, means)
        extras["optimum_is_bound"] = not any(each.method.finds_optimum for each in study.methods)
        new_notes += _proof_notes(study, batches, extras["optimum_is_bound"])

    user_rates = np.concatenate([records["user_rate"].astype(np.float32) for records in batches])
    return Summary(
        config=dict(study.config),
        notes=[*(note for note in study.notes if not _is_restated(note, new_notes)), *new_notes],
        methods=[*members, study.evaluation.digital.label],
        kinds=[*kinds, DIGITAL],
        reference=list(members)[reference],
        samples=study.samples,
        precoder=study.precoder.target,
        design_snr_db=study.evaluation.design_snr_db,
        snr_db=study.evaluation.snr_levels_db,
        transmit_power_dbm=TRANSMIT_POWER_DBM,
        sum_rate=means["sum_rate"],
        efficiency=means["efficiency"],
        gap=means["gap"],
        design_rate=means["offset_rate"][:, DESIGN],
        share=share,
        db_behind=db_behind,
        ms_per_channel=np.append(1e3 * means["seconds"].mean, np.nan),
        example_energy=_example_energy(study),
        example_beams=_example_beams(batches, rows),
        jain_index=means["jain_index"],
        user_rate_percentiles=_percentiles(user_rates, rows),
        hardware=means["hardware"].mean.round().astype(int),
        circuit_power_mw=means["circuit_mw"].mean,
        nmse=means.get("nmse"),
        difference=means["difference"],
        design_difference=means["design_difference"],
        seeds={label: [each.label for each in row] for label, row in members.items() if len(row) > 1},
        parameters={label: size for label, size in sizes.items() if size},
        **extras,
    )


def _is_restated(note: str, new_notes: list[str]) -> bool:
    """A study that is added to brings along its earlier notes, which begin as the new ones do."""
    return any(note[:30] == new[:30] for new in new_notes)


def _averaged_columns(records: np.ndarray, reference: list[int]) -> Columns:
    names = [
        name for name in records.dtype.names or () if not name.startswith(("beams", "solution", "user_rate"))
    ]
    columns = {name: records[name] for name in names}
    columns["jain_index"] = _jain_index(records["user_rate"])
    columns["gap"] = records["sum_rate"][:, -1:] - records["sum_rate"][:, :-1]
    rate, design_rate = records["sum_rate"], records["offset_rate"][..., DESIGN]
    columns["difference"] = rate - rate[:, reference].mean(1, keepdims=True)
    columns["design_difference"] = design_rate - design_rate[:, reference].mean(1, keepdims=True)
    if "gap_bound" in columns:
        columns["singular"] = np.isinf(records["gap_bound"])
    return columns


def _jain_index(rates: np.ndarray) -> np.ndarray:
    """1 where the users along the last axis have equal rates, even of 0, and 1/U where one has it all."""
    top = rates.max(-1, keepdims=True)
    shares = np.divide(rates, top, out=np.ones_like(rates), where=top > 0)
    return shares.mean(-1) ** 2 / np.square(shares).mean(-1)


def _percentiles(values: np.ndarray, rows: Rows) -> np.ndarray:
    """[row, 101] from [sample, method, ...], over all the values of all of a row's seeds."""
    return np.stack([np.percentile(each, np.arange(101)) for each in rows.split(values, 1)])


def _with_seed_std(percent: Estimate, rate: Estimate, base: float) -> Estimate:
    """`percent` is `rate` as a share of `base`."""
    if rate.seed_std is None:
        return percent
    return replace(percent, seed_std=100 * rate.seed_std / (base or np.nan))


def _compare(batches: Batches, rows: Rows, rate: Estimate, reference: int) -> tuple[Estimate, Estimate]:
    """Each method's percent of the reference's rate, and the extra SNR it needs to match it; paired."""
    mean_curves, target = rate.mean, rate.mean[reference, DESIGN]
    crossings = [find_crossing(OFFSETS_DB, curve, target) for curve in mean_curves]

    def influences(records: np.ndarray) -> Columns:
        curves = rows.mean(records["offset_rate"])
        base = curves[:, reference, DESIGN]
        behind = [crossing.influence(curves[:, index], base) for index, crossing in enumerate(crossings)]
        share = ratio_influence(curves[..., DESIGN], base, mean_curves[:, DESIGN], target)
        return {"share": 100 * share, "behind": np.stack(behind, axis=1)}

    paired = estimate(batches, influences)
    offsets = np.array([crossing.offset_db for crossing in crossings])
    share = _with_seed_std(paired["share"], rate[:, DESIGN], target)
    return share, Estimate(offsets, paired["behind"].ci95.round(12))


def _against_optimum(batches: Batches, rows: Rows, means: Mapping[str, Estimate]) -> dict[str, Any]:
    """Shares of the proven upper bound, which never overstate how near the optimum a method is."""
    design_rate, mean_upper = means["offset_rate"][:-1, DESIGN], float(means["upper"].mean)
    # The optimum is that of selections, and says nothing of other front ends.
    hundred = np.where(_example_beams(batches, rows)[:, 0] >= 0, 100, np.nan).astype(np.float32)

    def influences(records: np.ndarray) -> Columns:
        rate = rows.mean(records["offset_rate"][:, :-1, DESIGN])
        return {"share": hundred * ratio_influence(rate, records["upper"], design_rate.mean, mean_upper)}

    def shares(records: np.ndarray) -> np.ndarray:
        rate, upper = records["offset_rate"][:, :-1, DESIGN], records["upper"][:, None]
        # Where no selection has any rate, every selection is optimal.
        return np.divide(rate, upper, out=np.ones(rate.shape, np.float32), where=upper > 0)

    by_channel = np.concatenate([shares(records) for records in batches])
    return {
        "of_optimum": _with_seed_std(estimate(batches, influences)["share"], design_rate, mean_upper),
        "optimum_percentiles": hundred[:, None] * _percentiles(by_channel, rows),
    }


def _proof_notes(study: Study, batches: Batches, is_bound: bool) -> list[str]:
    against = "the proven upper bound, and holds" if is_bound else "exhaustive search, which is optimal"
    notes = [f'"% of optimum" is measured against {against} at {study.evaluation.design_snr_db:g} dB only.']
    provers = [each.method for each in study.methods if each.method.gives_bound]
    if provers:
        gaps, nodes = (
            np.concatenate([records[name][~records["closed"]] for records in batches]).tolist()
            for name in ("proof_gap", "nodes")
        )
        notes += provers[-1].proof_notes(study.problem, gaps, nodes, study.samples)
    return notes


def _singular_notes(study: Study, means: Mapping[str, Estimate]) -> list[str]:
    notes = []
    if degenerate := round(float(means["degenerate"].mean) * study.samples):
        effect = (
            "; zero-forcing has rate 0 there, for every method" if study.precoder.serves_all_or_none else ""
        )
        notes.append(
            f"Warning: {degenerate} of {study.samples} channels have a silent user, or users that are "
            f"identical or otherwise inseparable, on at least one subcarrier{effect}."
        )
    if "singular" in means:
        counts = zip(study.labels, (means["singular"].mean * study.samples).round().astype(int), strict=True)
        if listed := ", ".join(f"{name} on {count}" for name, count in counts if count):
            notes.append(
                f"Of {study.samples} channels, the chosen beams cannot separate the users on some subcarrier "
                f"for {listed}. That subcarrier has rate 0, and Proposition 2's bound is infinite."
            )
    return notes


def _example_beams(batches: Batches, rows: Rows) -> np.ndarray:
    """For the first channel, by each row's first seed."""
    return next(iter(batches))["beams"][0, [row[0] for row in rows.seeds[:-1]]]


def _example_energy(study: Study) -> np.ndarray:
    """The first channel's energy [K, N], with every user scaled alike so that weak ones show."""
    by_user = energy(study.source.batch(0, 1, study.device)[0].to(torch.complex128))
    return (by_user / by_user.sum(dim=(0, 1)).clamp_min(1e-300)).sum(dim=2).float().cpu().numpy()
