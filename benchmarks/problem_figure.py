"""Draw docs/problem.png: the system, and a Munich channel's squint against the beams that greedy selects."""

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Patch, Rectangle, Wedge

import beamsel
from beamsel.storage import atomic_path
from beamsel.system import System
from benchmarks.harness import MUNICH, ROOT

SELECTED, ENERGY = "#D55E00", "#08519C"
USERS_SHOWN, BEAMS_SHOWN = 3, 11


def draw_system(axes: Axes, system: System) -> None:
    """A sketch, with far fewer parts than the system has."""
    feeds, connected = np.linspace(-1.5, 1.5, 11), (1, 5, 8)
    lens_x = 4.0
    axes.add_patch(Rectangle((1.25, -1.7), 1.3, 3.4, facecolor="0.94", edgecolor="0.6"))
    axes.add_patch(Ellipse((lens_x, 0), 0.45, 3.5, facecolor="#DEEBF7", edgecolor="0.4", zorder=3))
    for index, feed in enumerate(feeds):
        colour = SELECTED if index in connected else "0.7"
        axes.plot([2.55, 2.85], [feed, feed], color=colour, marker="<", markevery=[1], markersize=6)
    for height, index in zip((-1.0, 0.0, 1.0), connected, strict=True):
        axes.text(0.4, height, "RF", ha="center", va="center", bbox={"facecolor": "white", "pad": 5})
        axes.plot([0.4, 1.4, 2.4, 2.55], [height, height, feeds[index], feeds[index]], color=SELECTED)
        angle = -16 * feeds[index]
        axes.add_patch(Wedge((lens_x, 0), 3.3, angle - 3.5, angle + 3.5, facecolor=SELECTED, alpha=0.3))
        user = 3.6 * np.exp(1j * np.radians(angle))
        axes.plot(lens_x + user.real, user.imag, "o", color=ENERGY, markersize=8)
    labels = {
        0.4: f"{system.rf_chains} RF\nchains",
        1.9: "Switches",
        lens_x: f"Lens,\n{system.antennas} beams",
        7.4: f"{system.users} users",
    }
    for x, label in labels.items():
        axes.text(x, -1.95, label, ha="center", va="top")
    axes.set(xlim=(-0.3, 8.2), ylim=(-2.6, 1.9))
    axes.set_axis_off()


def draw_user(axes: Axes, energy: np.ndarray, beams: list[int], system: System) -> None:
    """`energy` is [subcarrier, beam]. Only the beams around the user's strongest are shown."""
    edges = system.carrier_ghz + system.bandwidth_ghz * np.array([-0.5, 0.5])
    share = energy / energy.sum(1, keepdims=True)
    extent = (edges[0], edges[1], -0.5, system.antennas - 0.5)
    axes.imshow(share.T, origin="lower", aspect="auto", extent=extent, cmap="Blues", interpolation="nearest")
    for beam in beams:
        outline = Rectangle((edges[0], beam - 0.5), system.bandwidth_ghz, 1)
        outline.set(fill=False, edgecolor=SELECTED, linewidth=1.5, zorder=3)
        axes.add_patch(outline)
    reach = BEAMS_SHOWN // 2
    centre = np.clip(share[len(share) // 2].argmax(), reach, system.antennas - 1 - reach)
    axes.set(ylim=(centre - BEAMS_SHOWN / 2, centre + BEAMS_SHOWN / 2), xlabel="GHz")
    axes.set(xticks=system.carrier_ghz + np.array([-0.5, 0, 0.5]), yticks=centre + np.arange(-4, 5, 2))


def main() -> None:
    system = System()
    H = beamsel.load(MUNICH, samples=1)
    beams = beamsel.select(H, "greedy")[0].tolist()
    energy = H[0].abs().square().numpy()
    # Squint grows away from broadside, so take users from across the beams.
    by_direction = energy.sum(0).argmax(0).argsort()
    users = by_direction[np.linspace(0, system.users - 1, USERS_SHOWN).astype(int)]

    with rc_context({"font.size": 10}):
        figure = Figure(figsize=(10.5, 3.1), layout="constrained")
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(4, 6))[0]
        left.suptitle("One set of beams serves the whole band,", fontweight="bold")
        right.suptitle("but squint moves each user's beam with frequency", fontweight="bold")
        draw_system(left.subplots(), system)
        panels = right.subplots(1, USERS_SHOWN)
        for axes, user in zip(panels, users, strict=True):
            draw_user(axes, energy[:, :, user], beams, system)
        panels[0].set_ylabel("Beam")
        key = [
            Patch(facecolor=ENERGY, label="Energy of a user in Munich, one in each panel"),
            Patch(fill=False, edgecolor=SELECTED, linewidth=1.5, label="Beams that greedy selects"),
        ]
        right.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)
        with atomic_path(ROOT / "docs/problem.png") as path:
            figure.savefig(path, dpi=150)


if __name__ == "__main__":
    main()
