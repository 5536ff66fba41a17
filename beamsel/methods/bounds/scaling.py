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
# Beyond these, a product of two SNRs or of two users' powers leaves double precision.
_MAX_RECEIVED_DB = 2000
_MAX_SPREAD_DB = 1000


class Scaled(NamedTuple):
    H: Channels
    snr: float  # gives this H the rates of the original
    problem: Problem  # for heuristics: at the SNR nearest to `snr` that a problem can have


def rescale(H: Channels, problem: Problem) -> Scaled:
    """One channel [1, K, N, U], with its weakest user near 0 dB. A power of two changes no digit."""
    peaks = torch.view_as_real(H).abs().amax((0, 1, 2, 4)).tolist()
    levels = [20 * math.log10(peak) for peak in peaks if peak > 0] or [0.0]
    weakest, strongest = min(levels), max(levels)
    if max(-weakest, strongest) <= _LEFT_ALONE_DB:
        return Scaled(H, problem.snr, problem)
    if strongest - weakest > _MAX_SPREAD_DB:
        raise InputError(
            f"a channel's users are {strongest - weakest:.0f} dB apart, and a proof holds up to "
            f"{_MAX_SPREAD_DB} dB; normalise each user's power"
        )
    received = max(weakest + problem.snr_db, strongest + problem.snr_db, key=abs)
    if abs(received) > _MAX_RECEIVED_DB:
        raise InputError(
            f"a channel's power times the SNR is {received:.0f} dB, and a proof holds within "
            f"±{_MAX_RECEIVED_DB} dB; normalise the channel"
        )
    scale = 2.0 ** round(weakest / 20 * math.log2(10))
    snr = problem.snr * scale**2
    snr_db = min(max(10 * math.log10(snr), -_MAX_SNR_DB), _MAX_SNR_DB)
    return Scaled(H.to(torch.complex128) * (1 / scale), snr, replace(problem, snr_db=snr_db))
