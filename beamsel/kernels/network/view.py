"""The twin of `methods/neural/view.py`, which explains each quantity. A channel stays in the cache."""

import math

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.channel import band_energies
from beamsel.kernels.network.soft import gather_planes
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import aligned


@compiled
def view(
    first: int,
    stop: int,
    H: Array,
    favoured: Array,
    lanes: tuple[Array, Array],
    levels: tuple[float, float, float, float],
    rf_chains: int,
    shortlist: Array,
    tokens: Array,
    energies: Array,
    log_merit: Array,
    planes: Array,
    weakest: Array,
) -> None:
    """`levels` are the design SNR, its lowest and highest for the mean user, and the SNR to scale to."""
    _, bands, users, candidates = energies.shape
    subcarriers, beams = H.shape[1:3]
    sums, every = aligned((1, min(bands, subcarriers), users, beams)), np.arange(subcarriers)
    mean, lean, merit = np.empty((users, beams)), np.empty((users, beams)), np.empty(beams)
    signal, power, scratch = np.empty((users, candidates)), np.empty(users), np.empty(beams)
    scale, measured = np.empty_like(energies), np.empty(bands)
    source, per_entry = np.empty(bands, np.int64), np.empty(bands)
    for band in range(bands):
        low, high = -(-band * subcarriers // bands), -(-(band + 1) * subcarriers // bands)
        source[band] = band if subcarriers >= bands else ((band + 1) * subcarriers - 1) // bands
        per_entry[band] = 1 / max(high - low, 1)

    for sample in range(first, stop):
        band_energies(0, 1, H[sample : sample + 1].reshape(1, subcarriers, -1), every, sums)
        _moments(sums[0], subcarriers, mean.reshape(-1), lean.reshape(-1))
        floor = np.inf
        for user in range(users):
            floor = ranked(mean[user], (beams - 1) // 2, floor, scratch)
        listed = shortlist[sample]
        _shortlist(mean, floor, favoured[sample], merit, scratch, listed, log_merit[sample])

        deviation, unit = floor / math.sqrt(subcarriers), 0.0
        for user in range(users):
            power[user] = 0
            for n in range(candidates):
                own = mean[user, listed[n]]
                signal[user, n] = max(own - floor - deviation, 0) + 1e-3 * own
                power[user] += signal[user, n]
            unit += power[user] / users
        unit = unit if unit > 0 else 1.0
        gain, least = min(max(unit * levels[0], levels[1]), levels[2]) / levels[3], np.inf
        floor, deviation = floor / unit, deviation / unit
        for user in range(users):
            power[user] = power[user] / unit + 1e-9
            least = min(least, power[user])
        weakest[sample] = least * gain

        amplitude, emptiness, level = (
            math.sqrt(gain / unit),
            math.log(floor + 1e-9) / 6 + 2,
            math.log(gain) / 3,
        )
        for user in range(users):
            total = power[user]
            noise, strength = _log_share(deviation / total), math.log(total) / 2
            for n in range(candidates):
                token, beam, whole = tokens[sample, user, n], listed[n], signal[user, n] / unit
                trust = whole / (whole + 2 * deviation + 1e-20)
                for band in range(bands):
                    measured[band] = sums[0, source[band], user, beam] * per_entry[band] / unit
                for band in range(bands):
                    denoised = whole + trust * (max(measured[band] - floor, 0) - whole)
                    energies[sample, band, user, n] = denoised * gain
                    kept = np.float32(denoised) / np.float32(measured[band] + 1e-20)
                    scale[sample, band, user, n] = np.sqrt(min(kept, np.float32(1))) * amplitude
                    token[band] = min(np.sqrt(np.float32(denoised * 4 / total)), np.float32(8))
                for side in range(2):
                    other = (beam + 2 * side - 1) % beams
                    beside = max(mean[user, other] / unit - floor, 0)
                    token[bands + side] = min(math.sqrt(beside * 4 / total), 8)
                    token[bands + 8 + side] = lean[user, other] / unit / (beside + floor + 1e-3 * total)
                token[bands + 2], token[bands + 3], token[bands + 4] = _log_share(whole / total), trust, noise
                token[bands + 5], token[bands + 6] = strength, least / total
                token[bands + 7], token[bands + 10], token[bands + 11] = (
                    math.log(rf_chains / users),
                    emptiness,
                    level,
                )
        gather_planes(sample, sample + 1, H, lanes[0], shortlist, scale, lanes[1], planes)


@compiled
def _moments(sums: Array, subcarriers: int, mean: Array, lean: Array) -> None:
    for index in range(len(mean)):
        mean[index] = lean[index] = 0
    for band in range(len(sums)):
        flat, place = sums[band].reshape(-1), 2 * band / max(len(sums) - 1, 1) - 1
        share = 1 / subcarriers
        for index in range(len(mean)):
            mean[index] += share * flat[index]
            lean[index] += place * share * flat[index]


@compiled
def _shortlist(
    mean: Array, floor: float, favoured: Array, merit: Array, spare: Array, listed: Array, log_merit: Array
) -> None:
    users, beams = mean.shape
    for beam in range(beams):
        spare[beam] = 0
    for user in range(users):
        power = 0.0
        for beam in range(beams):
            power += max(mean[user, beam] - floor, 0)
        weight = power**-1.25 if power > 0 else 0.0
        for beam in range(beams):
            spare[beam] += weight * max(mean[user, beam] - floor, 0)
    best = total = 1e-300
    for beam in range(beams):
        merit[beam] = spare[beam] + 0.01 * (spare[beam - 1] + spare[beam + 1 - beams])
        total += merit[beam]
    for beam in range(beams):
        merit[beam] = merit[beam] / total + favoured[beam]
        best = max(best, merit[beam])

    last, ties, count = ranked(merit, beams - len(listed), np.inf, spare), len(listed), 0
    for beam in range(beams):
        ties -= merit[beam] > last
    for beam in range(beams):
        if count < len(listed) and (merit[beam] > last or ties > 0) and not merit[beam] < last:
            ties -= not merit[beam] > last
            listed[count], log_merit[count] = beam, math.log(merit[beam] / best + 1e-9)
            count += 1


@compiled
def ranked(values: Array, rank: int, ceiling: float, scratch: Array) -> float:
    """The value with `rank` others below it, or the ceiling if that is lower; by quickselect."""
    count = 0
    for value in values:
        scratch[count] = value
        count += value < ceiling
    while count > rank:
        pivot, below, level = scratch[count // 2], 0, 0
        for index in range(count):
            below += scratch[index] < pivot
            level += scratch[index] == pivot
        if below <= rank < below + level:
            return pivot
        downwards, kept = rank < below, 0
        for index in range(count):
            scratch[kept] = value = scratch[index]
            kept += value < pivot if downwards else value > pivot
        count, rank = kept, rank if downwards else rank - below - level
    return ceiling


@compiled
def _log_share(share: float) -> float:
    return math.log(share + 1e-4) / 3 + 1.5
