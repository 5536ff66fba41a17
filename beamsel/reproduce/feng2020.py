"""Feng, Shen and An (arXiv 2004.08054): the paper's three figures, with its curves alone."""

from functools import partial
from typing import Any

import pandas as pd

from beamsel.report.layout import Layout
from beamsel.report.tables import Table
from beamsel.report.terminal import table_as_text
from beamsel.reproduce.reproduction import Reproduction
from beamsel.study.evaluation import evaluate
from beamsel.study.results import Results

_PROPOSED, _DIGITAL = "Proposed", "Fully digital"
_DRAWN = {_PROPOSED: "greedy", "MM (first subcarrier)": "mm-edge", "IA-BS (first subcarrier)": "iabs-edge"}
_OTHER_READINGS = {"MM (centre subcarrier)": "mm", "IA-BS (centre subcarrier)": "iabs"}
_PUBLISHED_LEAD_DB = 5.0  # "about 5dB"
_READING = """\
The paper does not say how MM and IA-BS are extended to wideband. The figures read them as selecting on the
first subcarrier (mm-edge, iabs-edge), the reading that comes nearest to its "about 5 dB"."""


def run(**common: Any) -> Reproduction:
    """beamsel's default system is the paper's."""
    study = evaluate(_DRAWN | _OTHER_READINGS | {_DIGITAL: "digital"}, **common)
    behind = study.summary.drop([_PROPOSED, _DIGITAL])
    table = pd.DataFrame(
        {
            "curve": behind.index,
            "quantity": "db_behind_proposed",
            "snr_db": behind["snr_db"],
            "published": _PUBLISHED_LEAD_DB,
            "ours": behind["db_behind_reference"],
            "ours_ci95": behind["db_behind_reference_ci95"],
            "difference": behind["db_behind_reference"] - _PUBLISHED_LEAD_DB,
        }
    ).reset_index(drop=True)
    charts = {
        "fig3_sum_rate": partial(_chart, study, "sum_rate", [*_DRAWN, _DIGITAL], 18),
        "fig4_energy_efficiency": partial(_chart, study, "energy_efficiency", [*_DRAWN, _DIGITAL], 24),
        "fig5_gap": partial(_chart, study, "gap", [_PROPOSED], 18),
    }
    return Reproduction(table, {"paper": study}, _text(table, common["samples"], common["seed"]), charts)


def _chart(study: Results, name: str, methods: list[str], ems: float, layout: Layout) -> None:
    layout.height(ems)
    study.plot(name, layout.axes, methods)
    layout.legend(layout.axes.get_legend_handles_labels()[1])


def _text(table: pd.DataFrame, samples: int, seed: int) -> str:
    title = f"feng2020: dB behind the proposed method at 20 dB SNR ({samples} channels, seed {seed})"
    rows = [[row.curve, f"about {row.published:g}", f"{row.ours:.2f}"] for row in table.itertuples()]
    return table_as_text(Table(title, ["baseline", "published", "ours"], rows), True).lstrip() + _READING
