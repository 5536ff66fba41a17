"""Kernels that pass once over a whole channel. Each works on samples `first` to `stop` − 1."""

import numpy as np
from numpy import ndarray as Array

from beamsel.kernels.hermitian import GROUP, add_gram, copy_row, fill, invert, set_ridge, trace
from beamsel.kernels.runtime.jit import compiled
from beamsel.kernels.runtime.simd import WIDTH, add_quotient, aligned, load, prefetch, splat, store


@compiled
def sum_paths(
    first: int, stop: int, path_weight: Array, path_tan: Array, beam_weight: Array, beam_tan: Array, H: Array
) -> None:
    """A lane is a user. `path_weight` and H are complex64, viewed as doubles."""
    _, subcarriers, paths, users = path_weight.shape
    weight, tan, last = aligned((paths, WIDTH)), aligned((paths, WIDTH)), aligned((WIDTH,))
    for sample in range(first, stop):
        for k in range(subcarriers):
            for low in range(0, users, WIDTH):
                lanes = min(WIDTH, users - low)
                for path in range(paths):
                    for lane in range(WIDTH):
                        user = low + min(lane, lanes - 1)
                        weight[path, lane] = path_weight[sample, k, path, user]
                        tan[path, lane] = path_tan[sample, k, path, user]
                for beam in range(len(beam_tan)):
                    total, above, own = splat(0.0), splat(beam_weight[beam]), splat(beam_tan[beam])
                    for path in range(paths):
                        total = add_quotient(total, load(weight, (path,)), above, load(tan, (path,)) - own)
                    if lanes == WIDTH:
                        store(H, (sample, k, beam, low), total)
                    else:
                        store(last, (0,), total)
                        for lane in range(lanes):
                            H[sample, k, beam, low + lane] = last[lane]


@compiled
def band_energies(first: int, stop: int, H: Array, used: Array, energies: Array) -> None:
    """From the `used` subcarriers of H [sample, subcarrier, 2·beam·user] to [sample, band, user, beam]."""
    _, bands, users, beams = energies.shape
    total = aligned((2 * beams * users,))  # real and imaginary parts stay apart, which spares shuffling them
    by_beam, turned = total.reshape(beams, 1, 2 * users), aligned((2 * users * WIDTH,))
    whole = beams - beams % WIDTH
    for sample in range(first, stop):
        for band in range(bands):
            fill(total, 0.0)
            low, high = -(-band * len(used) // bands), -(-(band + 1) * len(used) // bands)
            odd = low + (high - low) % 4
            for place in range(low, odd):
                row = H[sample, used[place]]
                for index in range(len(total)):
                    total[index] += np.float64(row[index]) ** 2
            for place in range(odd, high, 4):  # four at a time, since the sums outgrow the first cache
                a, b = H[sample, used[place]], H[sample, used[place + 1]]
                c, d = H[sample, used[place + 2]], H[sample, used[place + 3]]
                for index in range(len(total)):
                    pair = np.float64(a[index]) ** 2 + np.float64(b[index]) ** 2
                    total[index] += pair + np.float64(c[index]) ** 2 + np.float64(d[index]) ** 2
            for beam in range(0, whole, WIDTH):
                copy_row(by_beam, beam, 0, turned, 0, 2 * WIDTH)
                for user in range(users):
                    real, imag = load(turned, (2 * user * WIDTH,)), load(turned, ((2 * user + 1) * WIDTH,))
                    store(energies, (sample, band, user, beam), real + imag)
            for beam in range(whole, beams):
                for user in range(users):
                    energies[sample, band, user, beam] = (
                        by_beam[beam, 0, 2 * user] + by_beam[beam, 0, 2 * user + 1]
                    )


@compiled
def inverse_traces(
    first: int, stop: int, H: Array, beams: Array, singular_below: float, traces: Array
) -> None:
    subcarriers, users, count = H.shape[1], H.shape[3] // 2, beams.shape[1]
    group, gram = aligned((users, GROUP, 2, WIDTH)), aligned((1, users, users, 2, WIDTH))
    flat, power, t = group.reshape(-1), np.empty((users, WIDTH)), np.empty(WIDTH)
    for sample in range(first, stop):
        for low in range(0, subcarriers, WIDTH):
            channel = H[sample, low : low + WIDTH]
            set_ridge(gram, 0.0)
            if count < H.shape[2]:  # the CPU foresees a run of beams by itself, but not scattered ones
                for k in range(low + WIDTH, min(low + 2 * WIDTH, subcarriers)):
                    for n in range(count):
                        prefetch(H, (sample, k, beams[sample, n]))
            for start in range(0, count, GROUP):
                size = min(GROUP, count - start)
                for n in range(size):
                    copy_row(channel, 0, beams[sample, start + n], flat, n * 2 * WIDTH, GROUP * 2 * WIDTH)
                add_gram(gram, 0, group, size)
            for user in range(users):
                for lane in range(WIDTH):
                    power[user, lane] = gram[0, user, user, 0, lane]
            invert(gram, 0.0)
            trace(gram, t)
            for lane in range(len(channel)):
                traces[sample, low + lane] = t[lane]
                for user in range(users):
                    if not 0 < power[user, lane] * gram[0, user, user, 0, lane] < 1 / singular_below:
                        traces[sample, low + lane] = np.inf
