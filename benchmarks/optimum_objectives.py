"""How far the bounds for wmmse and zf-equal lie over the best set found, and their time on one thread."""

import argparse
import time
from itertools import product

import torch

import beamsel
from beamsel.methods.catalog import DEFAULT_MAX_NODES
from beamsel.tensors import Channels
from benchmarks import numpy_study
from benchmarks.harness import print_header, print_row
from benchmarks.munich import reference_channels


def measure(H: Channels, objective: str, snr_db: float, max_nodes: int) -> list[str]:
    """Each proof takes turns with the NumPy greedy, and its time includes the search for the set."""
    proofs, proving, baseline = [], 0.0, 0.0
    for channel in H.split(1):
        array = channel[0].numpy().astype(complex)
        start = time.process_time()
        for _ in range(3):
            numpy_study.greedy(array)
        middle = time.process_time()
        proofs.append(
            beamsel.certify(channel, snr_db=snr_db, objective=objective, max_nodes=max_nodes, progress=False)
        )
        proving += time.process_time() - middle
        baseline += (middle - start) / 3
    proof = type(proofs[0]).cat(proofs)
    gaps = 100 * (proof.upper / proof.lower - 1)
    capacity = beamsel.sum_rate(H, proof.beams, snr_db, "capacity")[:, 0]
    loss = f"{100 * (capacity / proof.lower - 1).mean():.2f}" if objective != "zf-equal" else ""
    closed = f"{proof.closed.sum()} of {len(H)}"
    return [f"{gaps.mean():.2f}", f"{gaps.max():.1f}", loss, closed, f"{proving / baseline:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20, help="channels of each kind, up to 40")
    parser.add_argument("--objectives", nargs="+", default=["wmmse", "zf-equal"])
    parser.add_argument("--snr-db", nargs="+", type=float, default=[0, 20])
    parser.add_argument("--max-nodes", type=int, default=DEFAULT_MAX_NODES)
    parser.add_argument("--channels", help="a file to measure on, in place of the model and Munich")
    flags = parser.parse_args()
    torch.set_num_threads(1)

    if flags.channels:
        channels = {flags.channels: beamsel.load(flags.channels, samples=flags.samples)}
    else:
        channels = {"Model": beamsel.generate(flags.samples), "Munich": reference_channels(flags.samples)[0]}
    print_header("Objective", "Channels", "dB", "Mean gap, %", "Worst", "Loss to capacity", "Closed", "Time")
    for objective, (name, H), snr_db in product(flags.objectives, channels.items(), flags.snr_db):
        beamsel.certify(H[:1], objective=objective, max_nodes=1, progress=False)  # loads the kernels
        print_row([f"`{objective}`", name, f"{snr_db:g}", *measure(H, objective, snr_db, flags.max_nodes)])


if __name__ == "__main__":
    main()
