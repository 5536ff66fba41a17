"""Draw docs/best_sets.png: what the best sets do on Munich that greedy does not."""

import math

import numpy as np
import torch
from matplotlib.figure import Figure

import beamsel
from beamsel.problem.traces import inverse_traces
from beamsel.report.style import house_style
from beamsel.storage import atomic_path
from beamsel.tensors import Beams, Channels
from benchmarks.harness import ROOT
from benchmarks.munich import reference_channels
from benchmarks.optimum import stored_proofs

COLOURS = {"greedy": "#0072B2", "optimal": "#D55E00"}


def subcarrier_rates(H: Channels, beams: Beams) -> np.ndarray:
    return ((100 / inverse_traces(H, beams)).log1p() * H.shape[3] / math.log(2)).numpy()


def captured(H: Channels, beams: Beams) -> np.ndarray:
    """The share of each user's power that the beams collect, [sample, user, subcarrier]."""
    power = H.abs().square()
    return (power.take_along_dim(beams[:, None, :, None], 2).sum(2) / power.sum(2)).mT.numpy()


def main() -> None:
    H, _ = reference_channels()
    best = torch.tensor([proof["beams"] for proof in stored_proofs()])
    sets = {"greedy": beamsel.select(H, "greedy"), "optimal": best}
    rates = {name: subcarrier_rates(H, beams) for name, beams in sets.items()}
    # The channel on which greedy's share is at the lower quartile: a clear case, but not an extreme one.
    shown = np.argsort(rates["greedy"].mean(1) / rates["optimal"].mean(1))[len(H) // 4]

    for name, beams in sets.items():
        power, ranked = captured(H, beams), -np.sort(-rates[name], 1).mean(0)
        quarters = ", ".join(f"{part.mean():.1f}" for part in np.split(ranked, 4))
        print(f"{name}: {quarters} bit/s/Hz from the best quarter of the subcarriers to the worst")
        print(f"  collects {power.mean():.0%} of the users' power")
        print(
            f"  collects a quarter of every user's on {(power.min(1) > 0.25).mean():.0%} of the subcarriers"
        )
    print(f"Beams in common: {(best[..., None] == sets['greedy'][:, None]).sum() / len(H):.1f}")

    with house_style():
        figure = Figure(figsize=(7.2, 4.0), layout="constrained")
        axes = figure.subplot_mosaic([["greedy", "one"], ["optimal", "all"]])
        for name, beams in sets.items():
            image = axes[name].imshow(captured(H, beams)[shown], aspect="auto", vmin=0, vmax=1, cmap="magma")
            axes[name].set(title=f"Channel {shown}, beams of {name}", xlabel="Subcarrier", ylabel="User")
            axes[name].grid(False)
            own, ranked = rates[name][shown], -np.sort(-rates[name], 1).mean(0)
            axes["one"].plot(own, color=COLOURS[name], label=f"{name}, mean {own.mean():.1f}")
            axes["all"].plot(ranked, color=COLOURS[name], label=f"{name}, mean {ranked.mean():.1f}")
        figure.colorbar(image, ax=[axes[name] for name in sets], label="Share of the user's power collected")
        axes["one"].set(title=f"Channel {shown}", xlabel="Subcarrier")
        axes["all"].set(title=f"Mean of {len(H)} channels", xlabel="Subcarriers, from best to worst")
        for name in ("one", "all"):
            axes[name].set(ylabel="Sum-rate (bit/s/Hz)", ylim=(0, 36))
            axes[name].legend(loc="upper center", ncols=2)
        with atomic_path(ROOT / "docs" / "best_sets.png") as path:
            figure.savefig(path, dpi=150)


if __name__ == "__main__":
    main()
