"""Which selector is best under each precoder, and who pays for its rate.

Prints the table of docs/comparison.md.
"""

import argparse

from torch import Tensor

import beamsel
from beamsel.problem.objectives.catalog import OBJECTIVES
from benchmarks.harness import MUNICH, print_header, print_row

AIMED = ("swap",)
UNAIMED = "greedy", "iabs", "mm", "energy"


def print_rows(case: str, H: Tensor, snr_db: float) -> None:
    unaimed = [beamsel.select(H, method, snr_db=snr_db) for method in ("multistart", *UNAIMED)]
    for objective in OBJECTIVES:
        best, *aimed = (
            beamsel.select(H, method, snr_db=snr_db, objective=objective) for method in ("multistart", *AIMED)
        )
        users = beamsel.user_rates(H, best, snr_db, objective)[:, 0]
        most, cells = users.sum(1), []
        for beams in (*aimed, *unaimed):
            rates = beamsel.sum_rate(H, beams, snr_db, objective)[:, 0]
            cells.append(f"{100 * rates.sum() / most.sum():.1f} ({100 * (rates / most).min():.0f})")
        print_row([case, f"`{objective}`", f"{most.mean():.2f}", f"{users.quantile(0.05):.2f}", *cells])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--snr-db", type=float, default=20)
    parser.add_argument("--paths", nargs="*", default=[], help="path tables, in place of the three cases")
    flags = parser.parse_args()
    cases = {path: beamsel.load(path, samples=flags.samples) for path in flags.paths} or {
        "Model": beamsel.generate(flags.samples),
        "Munich": beamsel.load(MUNICH, samples=flags.samples, split="test"),
        "UMi": beamsel.generate(flags.samples, channel_model="umi"),
    }
    titles = [f"`{method}`" for method in (*AIMED, *UNAIMED)]
    titles.insert(len(AIMED), "`multistart` for `zf`")
    print_header("Channels", "Precoder", "`multistart`, bit/s/Hz", "5th-percentile user", *titles)
    for case, H in cases.items():
        print_rows(case, H, flags.snr_db)


if __name__ == "__main__":
    main()
