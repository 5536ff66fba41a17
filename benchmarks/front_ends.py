"""The front ends against greedy at the paper's size: the last table of docs/front-ends.md, and memory."""

import argparse
import time
from functools import partial

import torch

import beamsel
from benchmarks import numpy_study
from benchmarks.harness import MUNICH, median_seconds, print_header, print_row, run_python

METHODS = "shifters", "hybrid", "hybrid-altmin", "delay-phase", "digital"
_TIMED = 4
_MEMORY_SAMPLES = 32, 96


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--memory", action="store_true", help="measure a study's peak memory instead")
    flags = parser.parse_args()
    if flags.memory:
        print_memory()
    else:
        print_rates(flags.samples)


def print_memory() -> None:
    for samples in _MEMORY_SAMPLES:
        study = f"import beamsel; beamsel.evaluate({METHODS}, samples={samples}, quiet=True)"
        print(f"A study of {samples} channels peaks at {run_python('-c', study, threads=1).peak_mb:.0f} MB.")


def print_rates(samples: int) -> None:
    torch.set_num_threads(1)
    cases = {
        "Model": beamsel.generate(samples),
        "Munich": beamsel.load(MUNICH, samples=samples, split="test"),
        "Munich, turned 70°": beamsel.load(MUNICH, samples=samples, split="test", array_azimuth_deg=70),
        "UMi": beamsel.generate(samples, channel_model="umi"),
    }

    H = cases["Munich"][:_TIMED]
    doubles = H.numpy().astype(complex)
    work = {method: partial(beamsel.solve, H, method) for method in METHODS}
    seconds = median_seconds(
        {"numpy": lambda: [numpy_study.greedy(each) for each in doubles], **work}, 3, time.process_time
    )

    greedy = {name: rates(H, "greedy") for name, H in cases.items()}
    print_header("Method", *cases, "Time, × NumPy's `greedy`")
    for method in METHODS:
        found = [(rates(H, method), greedy[name]) for name, H in cases.items()]
        cells = [f"{own.mean() / base.mean():.2f} ({(own / base).min():.2f})" for own, base in found]
        ratio = "" if method == "digital" else f"{seconds[method] / seconds['numpy']:.1f}"
        print_row([f"`{method}`", *cells, ratio])


def rates(H: torch.Tensor, method: str) -> torch.Tensor:
    return beamsel.sum_rate(H, beamsel.solve(H, method), 20)


if __name__ == "__main__":
    main()
