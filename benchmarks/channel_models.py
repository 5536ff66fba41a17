"""What docs/model.md reports: the cost of building channels from rays, and the rates on each model."""

import argparse
import time
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from matplotlib.figure import Figure

import beamsel
from beamsel.channels.lens import apply_lens
from beamsel.channels.paths import table_channels
from beamsel.path_table import PathTable
from beamsel.system import System
from benchmarks.harness import MUNICH, ROOT, print_header, print_row, run_python

_COLUMNS = ("delay_s", "aod_azimuth_rad", "aod_zenith_rad")
_METHODS = ["greedy", "mm", "iabs", "multistart", "nn"]
_MODELS: dict[str, dict[str, Any]] = {
    "paper": {},
    "paper, no squint": {"squint": False},
    "paper, 5 to 20 m": {"distance_m": (5, 20)},
    "clustered": {"channel_model": "clustered"},
    "clustered, 5 to 20 m": {"channel_model": "clustered", "distance_m": (5, 20)},
    **{name: {"channel_model": name} for name in ("umi", "uma", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")},
}


def milliseconds(jobs: dict[Any, Callable[[], torch.Tensor]], repeats: int = 9) -> dict[Any, float]:
    """The median processor time of a channel. The jobs take turns, so a slow spell hits them all."""
    times: dict[Any, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            start = time.process_time()
            samples = len(job())
            times[name].append((time.process_time() - start) / samples)
    return {name: 1e3 * float(np.median(taken)) for name, taken in times.items()}


def exact_channel(table: PathTable, user: int, system: System) -> torch.Tensor:
    """[K, N] on a line, summed at the elements in double precision."""
    offset_hz = (np.arange(system.subcarriers) - (system.subcarriers - 1) / 2) / system.subcarriers
    offset_hz = offset_hz[:, None] * system.bandwidth_ghz * 1e9
    sine = np.sin(table.aod_zenith_rad[user]) * np.sin(table.aod_azimuth_rad[user])
    element = np.arange(system.antennas) - (system.antennas - 1) / 2
    wave = np.exp(
        1j * np.pi * np.multiply.outer((1 + offset_hz / (system.carrier_ghz * 1e9)) * sine, element)
    )
    gain = table.gain[user] * np.exp(-2j * np.pi * offset_hz * table.delay_s[user])
    H = np.einsum("kl,kln->kn", gain, wave) / np.sqrt(system.antennas)
    return apply_lens(torch.from_numpy(H)[None, ..., None])[0, ..., 0]


def building(path: Path) -> None:
    stored = np.load(path)
    table = PathTable(stored["gain"].astype(complex), *(stored[name].astype(float) for name in _COLUMNS))
    users = np.arange(len(table.gain) // 8 * 8).reshape(-1, 8)

    def transformed() -> torch.Tensor:
        return table_channels(table, users, System(), "none")

    def path_by_path() -> torch.Tensor:
        with patch("beamsel.channels.multipath.MANY_PATHS", np.inf):
            return transformed()

    jobs = {"Path by path": path_by_path, "Fourier transform": transformed}
    exact = torch.stack([exact_channel(table, user, System()) for user in users[0]], -1)
    errors = {
        name: (job()[0] - exact).norm(dim=(0, 1)) / exact.norm(dim=(0, 1)) for name, job in jobs.items()
    }
    times = milliseconds(jobs)
    print_header(path.name, "ms a channel", "Speed-up", "Worst error of 8 users")
    for name, taken in times.items():
        print_row(
            [name, f"{taken:.1f}", f"{times['Path by path'] / taken:.1f}×", f"{errors[name].max():.0e}"]
        )


def rays() -> None:
    def job(clusters: int, rays: int) -> Callable[[], torch.Tensor]:
        return lambda: beamsel.generate(4, channel_model="clustered", clusters=clusters, rays=rays)

    counts = (100, 400, 1600, 6400)
    times = milliseconds({(count, size): job(count // size, size) for count in counts for size in (20, 1)}, 3)
    print_header("Rays a user", "ms a channel, in clusters of 20", "with a delay each")
    for count in counts:
        print_row([count, f"{times[count, 20]:.0f}", f"{times[count, 1]:.0f}"])


def memory() -> None:
    print_header("UMi channels evaluated", "Peak memory")
    for samples in (100, 1000):
        call = f"beamsel.evaluate('mm', channel_model='umi', samples={samples}, quiet=True)"
        print_row([samples, f"{run_python('-c', f'import beamsel; {call}', threads=1).peak_mb:.0f} MB"])


def rates(samples: int) -> None:
    def with_interval(values: np.ndarray) -> str:
        return f"{values.mean():.1f} ± {1.96 * values.std(ddof=1) / np.sqrt(len(values)):.1f}"

    print_header("Model", *(f"`{name}`" for name in _METHODS), "Digital", "`nn` at worst, % of `greedy`")
    munich = {"channels": MUNICH, "split": "test"}
    for name, settings in (
        _MODELS | {"Munich": munich, "Munich, no squint": munich | {"squint": False}}
    ).items():
        H = beamsel.generate(samples, **settings)
        selections = {method: beamsel.select(H, method) for method in _METHODS} | {"digital": None}
        rate = {method: beamsel.sum_rate(H, beams, [20]).numpy() for method, beams in selections.items()}
        print_row(
            [name, *map(with_interval, rate.values()), f"{100 * (rate['nn'] / rate['greedy']).min():.0f}"]
        )


def element(samples: int) -> None:
    """What TR 38.901's directional element at the base station would change on UMi."""
    from beamsel.channels.models.tr38901 import tr38901

    antenna = tr38901.Antenna
    patterns = cycle(["38.901", "omni"])  # a draw builds the base station's antenna, and then the users'

    def directional(polarization: str, kind: str, _: str, *rest: Any, **keywords: Any) -> Any:
        return antenna(polarization, kind, next(patterns), *rest, **keywords)

    channels = {"Isotropic": beamsel.generate(samples, channel_model="umi")}
    with patch.object(tr38901, "Antenna", directional):
        channels["Directional"] = beamsel.generate(samples, channel_model="umi")
    print_header("Element", "`greedy`, with the element's gain", "With every user at power 1")
    for name, H in channels.items():
        power = H.abs().square().mean(1, keepdim=True).sum(2, keepdim=True)
        rates = [
            beamsel.sum_rate(each, beamsel.select(each, "greedy"), [20]).mean()
            for each in (H, H / power.sqrt())
        ]
        print_row([name, *(f"{rate:.2f}" for rate in rates)])


def figure() -> None:
    page = Figure(figsize=(11, 6), layout="constrained")
    panels = page.subplots(3, 4, sharex=True, sharey=True)
    for axes, (name, settings) in zip(panels.flat, _MODELS.items(), strict=True):
        energy = beamsel.generate(1, **settings)[0, :, :, 1].abs().square()
        level_db = 10 * (energy / energy.max()).log10()
        image = axes.imshow(level_db, vmin=-30, vmax=0, origin="lower", aspect="auto", cmap="magma_r")
        axes.set_title(name, fontsize=11)
    page.supxlabel("Beam")
    page.supylabel("Subcarrier")
    page.colorbar(image, ax=panels, label="Energy of one user (dB from its peak)", aspect=40)
    page.savefig(ROOT / "docs/channel_models.png", dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["building", "rays", "memory", "rates", "element", "figure"])
    reference = ROOT.parent / "shared/data/umi_paths.npz"
    shipped = ROOT / "beamsel/suite/v1/umi_paths.npz"
    parser.add_argument("--table", type=Path, default=reference if reference.exists() else shipped)
    parser.add_argument("--samples", type=int, default=40, help="channels for the rates")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    parts = {"building": lambda: building(arguments.table), "rates": lambda: rates(arguments.samples)}
    parts["element"] = lambda: element(arguments.samples)
    (parts | {"rays": rays, "memory": memory, "figure": figure})[arguments.part]()


if __name__ == "__main__":
    main()
