"""A rate depends on a channel and the SNR ξ only through ξ·HᴴH, so a proof may choose the channel's scale."""

import math
from dataclasses import replace
from typing import NamedTuple

import torch

from beamsel.errors import InputError
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels

_LEFT_ALONE_DB = 200  # channels within this of 0 dB are safe as they are
_MAX_SNR_DB = 300  # of a Problem
_MAX_SPREAD_DB = 1000  # beyond it, a product of users' powers leaves double precision


class Scaled(NamedTuple):
    H: Channels
    snr: float  # gives this H the rates of the original
    snr_db: float
    problem: Problem  # for heuristics: at the SNR nearest to `snr` that a problem can have


def rescale(H: Channels, problem: Problem, max_received_db: int) -> Scaled:
    """One channel [1, K, N, U], with its weakest user near 0 dB. A power of two changes no digit."""
    peaks = torch.view_as_real(H).abs().amax((0, 1, 2, 4)).tolist()
    levels = [20 * math.log10(peak) for peak in peaks if peak > 0] or [0.0]
    weakest, strongest = min(levels), max(levels)
    if max(-weakest, strongest) <= _LEFT_ALONE_DB:
        return Scaled(H, problem.snr, problem.snr_db, problem)
    if strongest - weakest > _MAX_SPREAD_DB:
        raise InputError(
            f"a channel's users are {strongest - weakest:.0f} dB apart, and a proof holds up to "
            f"{_MAX_SPREAD_DB} dB; normalise each user's power"
        )
    received = max(weakest + problem.snr_db, strongest + problem.snr_db, key=abs)
    if abs(received) > max_received_db:
        raise InputError(
            f"a channel's power times the SNR is {received:.0f} dB, and this proof holds within "
            f"±{max_received_db} dB; normalise the channel"
        )
    scale = 2.0 ** round(weakest / 20 * math.log2(10))
    snr = problem.snr * scale**2
    snr_db = 10 * math.log10(snr)
    nearest = replace(problem, snr_db=min(max(snr_db, -_MAX_SNR_DB), _MAX_SNR_DB))
    return Scaled(H.to(torch.complex128) * (1 / scale), snr, snr_db, nearest)
