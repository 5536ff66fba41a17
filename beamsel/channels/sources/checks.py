"""Signs in the channels themselves that a file was not read as it was meant.

Each test takes a few users of power near 1 as one sample [1, K, N, U], or a few samples where it compares
them, and gives at most one warning.
"""

from itertools import accumulate
from operator import mul

import torch
from torch import Tensor

from beamsel.channels.arrays import ELEMENT_ORDERS, in_grid_order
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
    if subcarriers < 2 or antennas < 4:
        return []
    beams = energy(H[0])
    power = beams.sum(1)
    shares = (power / power.sum(0)).mean(1)
    others, remedy = "taps or paths", "T in --axes, or L with --delays"
    if _width(power, 0).median() < 0.35 * subcarriers:
        sign = "a few of them hold nearly all of a user's power"
    elif users >= _ENOUGH_USERS and _width(shares, 0) < 0.72 * subcarriers:
        sign = "some of them are much stronger than others for all users"
    elif _has_own_directions(beams):
        sign = "each comes from one direction of its own"
        others, remedy = f"samples, users, {others}", f"S, U or {remedy}"
    elif users >= _ENOUGH_USERS and (weak := int((shares < 0.03 * shares.median()).sum())):
        return [
            f"{weak} of the {subcarriers} subcarriers of {name} are over 15 dB weaker than the rest for all "
            "users; if they are guard bands that hold noise, set them to 0, which leaves them out"
        ]
    else:
        return []
    return [
        f"the {subcarriers} subcarriers of {name} look like {others}, since {sign}; if they are, name "
        f"that axis {remedy}"
    ]


def _has_own_directions(beams: Tensor) -> bool:
    """A user's neighbouring subcarriers have no more in common than two users."""
    subcarriers, antennas, users = beams.shape
    if antennas < _ENOUGH_BEAMS or (subcarriers - 1) * users < 2 * _ENOUGH_PAIRS:
        return False
    along_band, along_users = _neighbour_likeness(beams)
    is_unrelated = along_band < 0.2 or (users > 1 and 1 - along_band > max(0.6 * (1 - along_users), 0.2))
    return is_unrelated and bool(_width(beams, 1).nanmedian() < 0.3 * antennas)  # noise has no direction


def order_warnings(H: Channels, order: str | None, name: str) -> list[str]:
    """A channel changes little from one subcarrier to the next, and most from one edge to the other."""
    _, subcarriers, _, users = H.shape
    if subcarriers < 4 or users < 4:
        return []
    start = _band_start(H[0].to(torch.complex128))
    if start == 0:
        return []
    remedy = "store them from the lowest frequency up"
    if order == "fft":
        remedy = f"leave out --subcarrier-order, or {remedy}"
    elif abs(start - subcarriers / 2) <= max(subcarriers / 8, 1):
        remedy = "if they are in the order of an FFT, give --subcarrier-order fft"
    return [
        f"the band of {name} seems to start at subcarrier {start} of {subcarriers} and wrap around, "
        f"since the channels jump there and not at its ends; {remedy}"
    ]


def _band_start(H: Tensor) -> int:
    """The subcarrier of [K, N, U] before which the channels jump, or 0."""
    subcarriers = len(H)
    # Beam squint shows in the beams' magnitudes, and the paths' delays in their phases.
    for values in (H.abs(), H):
        change = _log_distance(values, values.roll(1, 0))
        (most, second), (start, _) = change.mean(1).topk(2)
        if most > second + 0.7 and _is_positive(change[start] - change.mean(0)):
            return int(start)
    if subcarriers < 8 or H.shape[2] < _ENOUGH_USERS:
        return 0
    # Over a quarter of the band, fading averages out and a slow squint shows.
    quarters = torch.stack([part.mean(0) for part in H.abs().square().tensor_split(4)]).sqrt()
    change = _log_distance(quarters, quarters.roll(1, 0))
    is_largest = change.mean(1).argmax() == 2  # else it is only fading that is deepest near the middle
    return (subcarriers + 1) // 2 if is_largest and _is_positive(change[2] - change[0]) else 0


def _log_distance(first: Tensor, second: Tensor) -> Tensor:
    likeness = (first * second.conj()).sum(1).abs() / (first.norm(dim=1) * second.norm(dim=1))
    return (1 - likeness.nan_to_num(0)).clamp(1e-10).log()


def _is_positive(by_user: Tensor) -> bool:
    """Clearly, and beyond chance, which few users leave much room for."""
    standard_error = float(by_user.std()) / len(by_user) ** 0.5
    return bool(by_user.mean() > max(0.3, (4 + 80 / len(by_user) ** 2) * standard_error))


def axis_warnings(H: Channels, name: str) -> list[str]:
    """Users and samples each have their own directions. Subcarriers and a user's antennas share them."""
    samples, subcarriers, antennas, users = H.shape
    if antennas < _ENOUGH_BEAMS or (samples - 1) * (users - 1) < _ENOUGH_PAIRS:
        return []
    along_samples, along_users = _neighbour_likeness(energy(H).sum(1))
    if along_users > 0.8 and along_users > along_samples + 0.3:
        return [
            f"the users of each sample of {name} come from the same directions; if that axis holds "
            "subcarriers or a user's antennas, name it K or R in --axes, and the users' axis U"
        ]
    if subcarriers == 1 and along_samples > 0.7 and along_samples > along_users + 0.3:
        return [
            f"each user of {name} keeps its directions from sample to sample; if that axis holds "
            "subcarriers, name it K in --axes"
        ]
    return []


def swap_warnings(elements: Channels, grid: Grid, name: str) -> list[str]:
    """A lens focuses energy along the antennas' axis, and not along the users'."""
    samples, _, antennas, users = elements.shape
    if users < _ENOUGH_BEAMS or antennas < 2 or samples * antennas < _ENOUGH_PAIRS:
        return []
    as_read, swapped = (
        _width(energy(apply_lens(each, shape)), 2).nanmedian() / each.shape[2]
        for each, shape in ((elements, grid), (elements.mT.contiguous(), (1, 1, users)))
    )
    if not (as_read > 0.4 and swapped < 0.55 * as_read and swapped < 0.33):
        return []
    return [
        f"the {users} users of {name} look like the antennas of an array, and its {antennas} antennas do "
        "not; swap U and N in --axes, as an uplink needs"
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


def array_warnings(elements: Channels, grid: Grid, order: str, name: str) -> list[str]:
    """Along a line of antennas a user's phase advances evenly. It jumps where the next line starts."""
    _, _, antennas, users = elements.shape
    if users < _ENOUGH_USERS or antennas < _ENOUGH_BEAMS:
        return []
    # In the file's own order, since a wrong shape and a wrong order can together look right.
    stored_at = in_grid_order(torch.arange(antennas).view(1, 1, -1, 1), grid, order).flatten()
    elements = elements[:, :, stored_at.argsort()]
    sizes = dict(zip("prc", grid, strict=True))
    sides = [sizes[axis] for axis in reversed(ELEMENT_ORDERS[order][0]) if sizes[axis] > 1]
    if order == "quadriga" and grid[0] == 2:  # the polarizations alternate
        elements, sides, antennas = elements[:, :, ::2], sides[1:], antennas // 2
    steps = (elements[0, :, 1:] * elements[0, :, :-1].conj()).sum(0).sgn()
    length = next(
        (n for n in range(2, antennas // 2 + 1) if antennas % n == 0 and _jumps_every(n, steps)), None
    )
    if length is None or length in accumulate(sides, mul):
        return []
    if length == 2 and grid[2] > 2:
        return [
            f"the antennas of {name} come in pairs; if each pair is an element's two polarizations, give "
            "--polarizations 2 and --element-order quadriga, or else check --array and --element-order"
        ]
    lines = antennas // length
    remedy = (
        f"give --array {lines}x{length} --element-order deepmimo if each line is a row, or "
        f"--array {length}x{lines} --element-order sionna if it is a column"
    )
    if lines % 2 == 0 and antennas == grid[0] * grid[1] * grid[2]:
        remedy += (
            f"; with two polarizations, --array {lines // 2}x{length} --polarizations 2 --element-order "
            f"deepmimo or --array {length}x{lines // 2} --polarizations 2 --element-order sionna"
        )
    elif antennas < grid[0] * grid[1] * grid[2]:
        remedy = f"give --array {length}x{lines} with these --polarizations and --element-order"
    return [f"the antennas of {name} look like {lines} lines of {length}, not lines of {sides[0]}; {remedy}"]


def _jumps_every(length: int, steps: Tensor) -> bool:
    at_end = torch.arange(1, len(steps) + 1) % length == 0
    evenness = (steps * steps[~at_end].sum(0).sgn().conj()).real.mean(1)
    inside = evenness[~at_end]
    return bool(inside.min() > 0.75 and evenness[at_end].max() < inside.min() - 0.3)


def _neighbour_likeness(beams: Tensor) -> tuple[float, float]:
    """How alike in direction neighbours are, from 0 to 1, along the first and last axis of energies."""
    # Wide sectors, so that squint does not count as another direction.
    sectors = torch.stack([part.sum(1) for part in beams.tensor_split(min(beams.shape[1] // 2, 16), 1)], 1)
    unit = sectors / sectors.norm(dim=1, keepdim=True)
    first, last = (unit[1:] * unit[:-1]).sum(1), (unit[..., 1:] * unit[..., :-1]).sum(1)
    return float(first.nanmean()), float(last.nanmean())


def _width(power: Tensor, dim: int) -> Tensor:
    """How many equal entries would be as concentrated."""
    return power.sum(dim).square() / power.square().sum(dim)
