"""How tight the proof is and what it costs, and each method's share of the optimum, at 20 dB.

The model's channels are proved in every run. Munich's take seconds each, so the shares there
come from stored bounds, and only the first `--munich` channels are proved again for gap against time.
`--diffuse` measures the leaderboard's UMi and UMa channels instead.
"""

import argparse
import json
import math
import time
from functools import partial

import numpy as np
import torch

import beamsel
from beamsel.methods.bounds.zero_forcing.bands import Band
from beamsel.methods.bounds.zero_forcing.proof import search
from beamsel.methods.catalog import DEFAULT_MAX_NODES, DEFAULT_TOLERANCE
from beamsel.methods.finding import selectors
from beamsel.methods.search.multistart import local_optima
from beamsel.problem.problem import Problem
from beamsel.storage import atomic_path
from beamsel.suite.channels import build_case
from beamsel.system import System
from beamsel.tensors import Channels
from benchmarks.harness import ROOT, median_seconds, print_header, print_row
from benchmarks.munich import reference_channels

STORED = ROOT / "benchmarks" / "munich_bounds.json"
BUDGETS = (200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)


def stored_proofs() -> list[dict]:
    """What `follow` gave for each of the Munich reference channels."""
    return json.loads(STORED.read_text())


def follow(H: Channels, max_nodes: int) -> dict:
    """One channel's search on one thread, with its upper/lower and CPU seconds at each budget on the way."""
    problem, start = Problem(System()), time.process_time()
    budgets = [budget for budget in BUDGETS if budget < max_nodes] + [max_nodes]
    course: dict[int, list[float]] = {}
    whole = Band(H[0].numpy(), problem.rf_chains, problem.snr)
    for state in search(whole, local_optima(H, problem)[0].numpy(), DEFAULT_TOLERANCE, max_nodes):
        reached = [state.upper / state.lower, round(time.process_time() - start, 2)]
        course |= {budget: reached for budget in budgets if state.nodes <= budget}
    to_bits = H.shape[3] / H.shape[1] / math.log(2)
    return {"beams": state.beams.tolist(), "upper": state.upper * to_bits * (1 + 1e-12), "course": course}


def print_gaps(title: str, proofs: list[dict]) -> None:
    print(f"\n{title}")
    print_header("`max_nodes`", "Mean CPU s", "Longest", "Mean `upper`/`lower`", "Worst", "Closed to 0.1%")
    for budget in proofs[0]["course"]:
        ratio, seconds = np.array([proof["course"][budget] for proof in proofs]).T
        times, closed = [f"{seconds.mean():.1f}", f"{seconds.max():.1f}"], (ratio <= 1.001).sum()
        print_row([budget, *times, f"{ratio.mean():.4f}", f"{ratio.max():.4f}", closed])


def prove_model(samples: int) -> tuple[Channels, torch.Tensor, torch.Tensor]:
    H = beamsel.generate(samples)
    start, cpu_start = time.perf_counter(), time.process_time()
    proof = beamsel.certify(H, progress=False)
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    ratio = proof.upper / proof.lower
    print(
        f"Model: {proof.closed.sum()} of {len(H)} closed to 0.1%, in a median of {proof.nodes.median()} nodes"
    )
    print(f"upper/lower: mean {ratio.mean():.4f}, worst {ratio.max():.4f}")
    print(f"Per channel: {seconds / len(H):.2f} s, {cpu_seconds / len(H):.2f} s of CPU")
    return H, proof.beams, proof.upper


def print_diffuse(samples: int, max_nodes: int) -> None:
    """The gaps, in percent, on the first channels of the leaderboard's 3GPP cases."""
    print_header("Case", "`max_nodes`", "Mean CPU s", "Mean gap", "Worst", "Ended by itself")
    for name in ("umi", "uma"):
        H = build_case(name, samples=samples).H
        for budget in (1, max_nodes):
            start = time.process_time()
            proof = beamsel.certify(H, max_nodes=budget, progress=False)
            seconds = (time.process_time() - start) / len(H)
            gaps = 100 * (proof.upper / proof.lower - 1)
            figures = f"{seconds:.2f}", f"{gaps.mean():.1f}", f"{gaps.max():.1f}"
            print_row([f"`{name}`", budget, *figures, int((proof.nodes < budget).sum())])


def shares(method: str, H: Channels, best: torch.Tensor, upper: torch.Tensor) -> list[str]:
    rate = beamsel.sum_rate(H, best if method == "optimal" else beamsel.select(H, method), 20)[:, 0]
    if (rate > upper).any():
        raise SystemExit(f"{method} is above the proven bound")
    lower = torch.maximum(rate, beamsel.sum_rate(H, best, 20)[:, 0])
    least, most = (100 * rate.mean() / bound.mean() for bound in (upper, lower))
    return [f"{least:.1f} to {most:.1f}", f"{100 * (rate / upper).min():.1f}"]


def print_multistart(H: Channels, known: torch.Tensor) -> None:
    names = ("greedy", "swap", "multistart")
    seconds = median_seconds({name: partial(beamsel.select, H, name) for name in names}, repeats=3)
    print()
    print_header("Method", "% of the best known on Munich", "Time over `swap`'s")
    for name in names:
        rate, best = (beamsel.sum_rate(H, beams, 20).mean() for beams in (beamsel.select(H, name), known))
        print_row([f"`{name}`", f"{100 * rate / best:.2f}", f"{seconds[name] / seconds['swap']:.2f}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=int, default=100, help="channels of the paper's model")
    parser.add_argument("--munich", type=int, default=4, help="Munich channels to prove again, up to 40")
    parser.add_argument("--max-nodes", type=int, default=DEFAULT_MAX_NODES, help="their budget")
    parser.add_argument("--diffuse", type=int, default=0, help="measure only this many of UMi and of UMa")
    parser.add_argument("--store", action="store_true", help="prove all 40 and replace the stored bounds")
    parser.add_argument(
        "--methods", nargs="*", default=[name for name in selectors() if name != "exhaustive"]
    )
    flags = parser.parse_args()

    city, known = reference_channels()
    beamsel.certify(city[:1], max_nodes=220, progress=False)  # compiles both searches
    if flags.diffuse:
        print_diffuse(flags.diffuse, flags.max_nodes)
        return
    proofs = [follow(H, flags.max_nodes) for H in city.split(1)[: len(city) if flags.store else flags.munich]]
    if flags.store:
        with atomic_path(STORED) as path:
            path.write_text("[\n" + ",\n".join(map(json.dumps, proofs)) + "\n]\n")
    elif proofs:
        print_gaps(f"Munich, the first {len(proofs)} channels", proofs)
    stored = stored_proofs()
    print_gaps(f"Munich, all {len(stored)} channels, as stored\n", stored)
    upper = torch.tensor([proof["upper"] for proof in stored], dtype=torch.float64)
    munich = city, torch.tensor([proof["beams"] for proof in stored]), upper
    known_rate, rate = (beamsel.sum_rate(city, beams, 20)[:, 0] for beams in (known, munich[1]))
    print(f"Best known sets above the bound: {(known_rate > upper).sum()}")
    print(f"Best known sets beaten: {(rate > known_rate).sum()}, not reached: {(rate < known_rate).sum()}\n")

    model = prove_model(flags.model)
    rows = [  # the network was trained on most of Munich's users
        [f"`{name}`", *shares(name, *model), *(["", ""] if name == "nn" else shares(name, *munich))]
        for name in flags.methods
    ]
    print()
    print_header("Method", "Model, %", "Worst channel", "Munich, %", "Worst channel")
    for row in sorted(rows, key=lambda row: -float(row[1].split()[0])):
        print_row(row)
    print_multistart(city, known)


if __name__ == "__main__":
    main()
