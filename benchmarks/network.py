"""The network beside its rivals, on channels that no training run sees: the model card's tables."""

import argparse
import math
from typing import Any

import torch
from torch import Tensor

import beamsel
from beamsel.estimation.noise import add_csi_noise
from beamsel.selectors.catalog import METHODS
from beamsel.sources.opening import open_source
from beamsel.sources.settings import ChannelFile
from benchmarks.harness import ROOT, print_header, print_row

_SYSTEMS: dict[str, dict[str, Any]] = {
    "The paper's defaults": {},
    "4 users, 8 chains": {"users": 4, "rf_chains": 8},
    "16 users, 32 chains": {"users": 16, "rf_chains": 32},
    "8 users, 8 chains": {"rf_chains": 8},
    "8 users, 24 chains": {"rf_chains": 24},
    "64 beams": {"antennas": 64},
    "512 beams": {"antennas": 512},
    "16 subcarriers": {"subcarriers": 16},
    "256 subcarriers": {"subcarriers": 256},
    "2.8 GHz of bandwidth": {"bandwidth_ghz": 2.8},
    "Munich": {},
}
_BATCH = 25
_SCREENING_SAMPLES = 50
_CLOSE_RIVAL = 0.9


def rates(
    name: str, methods: list[str], samples: int, checkpoint: str | None, csi_snr_db: int | None
) -> dict[str, Tensor]:
    """Each method's sum-rate at 20 dB on the true channels."""
    file = ChannelFile(str(ROOT / "examples/munich_paths.npz") if name == "Munich" else None)
    source = open_source(file, _SYSTEMS[name], seed=0)
    found: dict[str, list[Tensor]] = {method: [] for method in methods}
    for start in range(0, samples, _BATCH):
        H = source.batch(start, min(start + _BATCH, samples))
        seen = H if csi_snr_db is None else add_csi_noise(H, csi_snr_db, 0, start)
        for method in methods:
            beams = beamsel.select(seen, method, source.system.rf_chains, checkpoint=checkpoint)
            found[method].append(beamsel.sum_rate(H, beams, 20)[:, 0])
    return {method: torch.cat(parts) for method, parts in found.items()}


def share(rate: Tensor, reference: Tensor) -> str:
    """The ratio of the means in percent, with the half-width of its paired 95% interval."""
    ratio = rate.mean() / reference.mean()
    half_width = 1.96 * (rate - ratio * reference).std() / reference.mean() / math.sqrt(len(rate))
    return f"{100 * ratio:.1f} ± {100 * half_width:.1f}"


def clean_table(samples: int, checkpoint: str | None) -> None:
    print_header(
        "System", "`greedy`, bit/s/Hz", "`nn`, %", "`greedy-fast`, %", "Channels where `nn` loses over 5%"
    )
    for name in _SYSTEMS:
        greedy, network, fast = rates(
            name, ["greedy", "nn", "greedy-fast"], samples, checkpoint, None
        ).values()
        losing = (network < 0.95 * greedy).double().mean()
        print_row(
            [name, f"{greedy.mean():.2f}", share(network, greedy), share(fast, greedy), f"{losing:.1%}"]
        )


def noisy_table(samples: int, checkpoint: str | None) -> None:
    """Searches are slow under noise, so only those near the lead on the first channels run on all."""
    classical = [name for name in METHODS if name not in ("nn", "optimal", "exhaustive")]
    print_header("CSI SNR", "`greedy`", "`greedy-fast`", "Best classical", "`nn`", "`nn`, % of the best")
    for level in (-10, -15):
        first = rates("The paper's defaults", classical, min(samples, _SCREENING_SAMPLES), None, level)
        lead = max(rate.mean() for rate in first.values())
        rivals = [name for name, rate in first.items() if rate.mean() > _CLOSE_RIVAL * lead]
        methods = sorted({"greedy", "greedy-fast", "nn", *rivals})
        found = rates("The paper's defaults", methods, samples, checkpoint, level)
        means = {name: rate.mean().item() for name, rate in found.items()}
        best = max(rivals, key=means.__getitem__)
        cells = [f"{means[name]:.2f}" for name in ("greedy", "greedy-fast", best, "nn")]
        cells[2] += f" (`{best}`)"
        print_row([f"{level} dB", *cells, share(found["nn"], found[best])])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--checkpoint")
    parser.add_argument("--only", choices=["clean", "noisy"])
    arguments = parser.parse_args()
    for name, table in (("clean", clean_table), ("noisy", noisy_table)):
        if arguments.only in (None, name):
            table(arguments.samples, arguments.checkpoint)
            print()


if __name__ == "__main__":
    main()
