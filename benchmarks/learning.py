"""What learning adds: each network beside itself with random weights, and beside rules on the same inputs.

Then the time of `nn` against `greedy`'s. Exits with status 1 if a ratio is above its limit.
"""

import argparse
import time
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

import beamsel
from beamsel import kernels
from beamsel.methods.neural import gnn, mlp
from beamsel.methods.neural.nn import shortlist
from beamsel.suite.cases import ETOILE
from beamsel.system import System
from benchmarks.harness import MUNICH, median_seconds, print_header, print_row

_CHAINS = 16
_SNR = 100.0
_RANDOM_SEEDS = 3
_GAIN_STEP = 12.0  # of gnn's rounds without weights
_LIMITS = {"compiled": 2.5, "pure torch": 0.5}


def with_random_weights(name: str, seed: int) -> nn.Module:
    """The shipped network with torch's usual first weights, also where training starts from zeros."""
    network = beamsel.load_model(name)
    torch.manual_seed(seed)
    for layer in network.modules():
        if hasattr(layer, "reset_parameters"):
            layer.reset_parameters()  # type: ignore[operator]
    return network


def shortlist_alone(H: Tensor) -> Tensor:
    """The first beams of nn's shortlist."""
    return shortlist(H, _CHAINS).beams[:, :_CHAINS]


def swap_on_the_shortlist(H: Tensor) -> Tensor:
    """A search that is given no more of the channel than nn is."""
    candidates = shortlist(H, _CHAINS)
    entries = torch.complex(*candidates.entries.mT.chunk(2, 3))
    amplitude = 10 ** (candidates.power_db / 20)
    places = beamsel.select(entries * amplitude.view(-1, 1, 1, 1), "swap", _CHAINS)
    return candidates.beams.gather(1, places)


def gnn_without_weights(H: Tensor) -> Tensor:
    """The rounds of gnn, in which each score only gains one of the inputs: the beam's marginal gain."""
    beams, X = gnn.shortlist(H, 3 * _CHAINS + H.shape[3])
    rounds = beamsel.load_model("gnn").rounds
    assert isinstance(rounds, int)
    score = torch.zeros(beams.shape)
    weights = torch.full_like(score, 0.3)
    for number in range(rounds):
        features, _ = gnn.graph(X[:, number % 2 :: 2], weights, number / rounds)
        score = score + _GAIN_STEP * features[..., 1]
        score = score - score.topk(_CHAINS + 1).values[:, -2:].mean(1, keepdim=True)
        weights = score.sigmoid().clamp(1e-3, 1 - 1e-3)
    return beams.gather(1, score.topk(_CHAINS).indices)


def adding_by_energy(H: Tensor) -> Tensor:
    """From the sub-band energies of mlp and cnn: add the beam that would gain most if no user interfered."""
    shares, _, power = mlp.energies(H)
    energy = shares * power  # [sample, user, beam, band]
    captured = 1e-3 * power
    chosen = torch.zeros(len(H), H.shape[2], dtype=torch.bool)
    for _ in range(_CHAINS):
        rates = (_SNR / (1 / (captured + energy)).sum(1)).log1p().sum(2)
        best = rates.masked_fill(chosen, -torch.inf).argmax(1, keepdim=True)
        chosen.scatter_(1, best, True)
        captured = captured + energy.take_along_dim(best[:, None, :, None], 2)
    return chosen.nonzero()[:, 1].view(len(H), _CHAINS)


def learning_table(cases: dict[str, Tensor]) -> None:
    """Percentages of `greedy`'s mean rate, and of its rate on the worst channel."""

    def rates(H: Tensor, methods: list[Any]) -> Tensor:
        return torch.stack([beamsel.sum_rate(H, beamsel.select(H, each), 20)[:, 0] for each in methods]).mean(
            0
        )

    def learner(name: str) -> dict[str, list[Any]]:
        untrained = [with_random_weights(name, seed) for seed in range(_RANDOM_SEEDS)]
        return {f"`{name}`": [name], f"`{name}`, random weights": untrained}

    rows: dict[str, list[Any]] = {
        **learner("nn"),
        "Its shortlist alone": [shortlist_alone],
        "`swap` on its shortlist": [swap_on_the_shortlist],
        **learner("gnn"),
        "Its rounds without weights": [gnn_without_weights],
        **learner("mlp"),
        **learner("cnn"),
        "Adding beams by their energies": [adding_by_energy],
        "`unrolled`": ["unrolled"],
        "`multistart`": ["multistart"],
    }
    greedy = {name: rates(H, ["greedy"]) for name, H in cases.items()}
    print_header("", *cases)
    for label, methods in rows.items():
        cells = []
        for name, H in cases.items():
            own = rates(H, methods)
            cells.append(
                f"{100 * own.mean() / greedy[name].mean():.1f} ({100 * (own / greedy[name]).min():.0f})"
            )
        print_row([label, *cells])


def time_table(H: Tensor) -> bool:
    """Whether `nn` is within its limits. It has no kernel, so it has one time."""
    torch.set_num_threads(1)
    problem = beamsel.Problem(System())
    greedy = partial(beamsel.select, H, "greedy", problem=problem)
    work = {
        "nn": partial(beamsel.select, H, "nn", problem=problem),
        "compiled": greedy,
        "pure torch": kernels.switched_off()(greedy),
    }
    seconds = median_seconds(dict(work), 9, time.process_time)
    print_header("`greedy`", "ms/channel", "`nn`, ms/channel", "Ratio", "Limit")
    for path, limit in _LIMITS.items():
        milliseconds = (f"{1e3 * seconds[name] / len(H):.2f}" for name in (path, "nn"))
        print_row([path, *milliseconds, f"{seconds['nn'] / seconds[path]:.2f}", limit])
    return all(seconds["nn"] <= limit * seconds[path] for path, limit in _LIMITS.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--only", choices=["learning", "time"])
    arguments = parser.parse_args()
    samples = arguments.samples
    if arguments.only != "time":
        cases = {
            "Model": beamsel.generate(samples),
            "Munich": beamsel.load(MUNICH, samples=samples, split="test"),
            "Étoile": beamsel.load(ETOILE.path, samples=samples),
        }
        cases["Near field"] = beamsel.generate(samples, distance_m=(5, 20))
        cases["UMi"] = beamsel.generate(samples, channel_model="umi")
        cases["UMa"] = beamsel.generate(samples, channel_model="uma")
        learning_table(cases)
        print()
    if arguments.only != "learning" and not time_table(beamsel.generate(64)):
        raise SystemExit("nn is slower than its limit")


if __name__ == "__main__":
    main()
