"""Signs in the channels themselves that a file was not read as it was meant.

Each test takes a few users of power near 1 as one sample [1, K, N, U], and gives at most one warning.
"""

import torch
from torch import Tensor

from beamsel.channels.lens import apply_lens
from beamsel.system import Grid
from beamsel.tensors import Channels, energy

INSPECTED_USERS = 48
_ENOUGH_USERS = 8  # for a mean over users to say anything
_ENOUGH_PAIRS = 6
_ENOUGH_BEAMS = 8  # for energy to be called focused


def alike_warnings(H: Channels, name: str, remedy: str) -> list[str]:
    """Most pairs of users are nearly parallel. H may have several samples here."""
    samples, _, antennas, users = H.shape
    H = H[..., :: users // INSPECTED_USERS + 1]
    first, second = torch.triu_indices(H.shape[3], H.shape[3], 1)
    if samples * len(first) < _ENOUGH_PAIRS or antennas < _ENOUGH_BEAMS:
        return []
    overlap = (H.mH @ H).abs().sum(1)
    scale = overlap.diagonal(dim1=1, dim2=2).rsqrt()
    likeness = (overlap[:, first, second] * scale[:, first] * scale[:, second]).nan_to_num(0).quantile(0.35)
    if likeness <= 0.9:
        return []
    alike = f"the users of {name} are nearly all alike (correlation {likeness:.3f})"
    return [f"{alike}, so no beams can part them; {remedy}"]


def band_warnings(H: Channels, name: str) -> list[str]:
    """Subcarriers have about equal power, and come from the same directions. Taps and paths do not."""
    _, subcarriers, antennas, users = H.shape
    beams = energy(H[0])
    beams = beams[beams.sum((1, 2)) > 0]  # a guard band says nothing
    power = beams.sum(1)
    if subcarriers < 2 or antennas < 4:
        return []
    sign = ""
    if 2 * len(power) < subcarriers or _width(power, 0).median() < 0.35 * len(power):
        sign = "a few of them hold nearly all of a user's power"
    elif users >= _ENOUGH_USERS and _width((power / power.sum(0)).mean(1), 0) < 0.72 * len(power):
        sign = "some of them are much stronger than others for all users"
    elif antennas >= 2 * _ENOUGH_BEAMS and len(power) > 1 and users >= _ENOUGH_USERS:
        # Wide sectors, so that squint does not count as another direction.
        sectors = torch.stack([part.sum(1) for part in beams.tensor_split(min(antennas // 2, 16), 1)], 1)
        sectors = sectors / sectors.norm(dim=1, keepdim=True)
        if _width(beams, 1).nanmedian() < 3 and (sectors[1:] * sectors[:-1]).sum(1).nanmedian() < 0.3:
            sign = "each comes from one direction of its own"
    if not sign:
        return []
    return [
        f"the {subcarriers} subcarriers of {name} look like taps or paths, since {sign}; if they are, name "
        "that axis T in --axes, or L with --delays"
    ]


def domain_warnings(H: Channels, grid: Grid, domain: str, name: str) -> list[str]:
    """A second lens undoes the first, so it should spread the energy of beams, not focus it."""
    as_read, other = (_width(energy(each[0]), 1).nanmedian() for each in (H, apply_lens(H, grid)))
    if H.shape[2] < _ENOUGH_BEAMS or not as_read > 2 * other:
        return []
    meant = "beam" if domain == "antenna" else "antenna"
    return [
        f"{name} looks like {meant}s: a user fills {as_read:.0f} beams with --domain {domain}, but only "
        f"{other:.0f} with --domain {meant}, which is probably right"
    ]


def array_warnings(elements: Channels, grid: Grid, name: str) -> list[str]:
    """Along a line of antennas a user's phase advances evenly. It jumps where the next line starts."""
    _, _, antennas, users = elements.shape
    if users < _ENOUGH_USERS or antennas < _ENOUGH_BEAMS:
        return []
    steps = (elements[0, :, 1:] * elements[0, :, :-1].conj()).sum(0).sgn()
    length = next(
        (n for n in range(2, antennas // 2 + 1) if antennas % n == 0 and _jumps_every(n, steps)), None
    )
    if length is None or length in (grid[2], grid[1] * grid[2]):
        return []
    if length == 2 and grid[2] > 2:
        return [
            f"the antennas of {name} come in pairs; if each pair is an element's two polarizations, give "
            "--polarizations 2 and --element-order quadriga, or else check --array and --element-order"
        ]
    lines = antennas // length
    example = f"--array {lines}x{length}"
    if lines % 2 == 0:
        example += f", or --array {lines // 2}x{length} --polarizations 2"
    return [
        f"the antennas of {name} look like {lines} lines of {length}, not lines of {grid[2]}; "
        f"describe the array, as with {example}, and name its --element-order"
    ]


def _jumps_every(length: int, steps: Tensor) -> bool:
    at_end = torch.arange(1, len(steps) + 1) % length == 0
    evenness = (steps * steps[~at_end].sum(0).sgn().conj()).real.mean(1)
    inside = evenness[~at_end]
    return bool(inside.min() > 0.75 and evenness[at_end].max() < inside.min() - 0.3)


def _width(power: Tensor, dim: int) -> Tensor:
    """How many equal entries would be as concentrated."""
    return power.sum(dim).square() / power.square().sum(dim)
