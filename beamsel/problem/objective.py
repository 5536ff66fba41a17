"""The sum-rate under any precoder, from each user's true SINR, in double precision."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from jaxtyping import Float64
from torch import Tensor

from beamsel.problem.objectives import linear
from beamsel.problem.objectives.wmmse import wmmse
from beamsel.problem.zero_forcing import inverse_traces, rate_from_traces
from beamsel.tensors import Beams, Channels, chunks, take_beams

_PRECODERS: dict[str, Callable[[Tensor, Tensor | None, Tensor], linear.Received]] = {
    "zf": partial(linear.zero_forcing, allocate=linear.equal_sinr),
    "zf-equal": partial(linear.zero_forcing, allocate=linear.equal_power),
    "zf-waterfilling": linear.water_filled,
    "rzf": linear.regularised,
    "wmmse": wmmse,
}


def precoded_rate(
    H: Channels, beams: Beams | None, precoder: str, snr_db: Sequence[float], estimate: Channels | None = None
) -> Float64[Tensor, "sample snr"]:
    """mean_k Σ_u log2(1 + SINR) in bit/s/Hz; `beams=None` is fully digital.

    The precoder is built from `estimate` if there is one, and the signal passes through H.
    """
    if precoder == "zf" and estimate is None:
        return rate_from_traces(inverse_traces(H, beams), H.shape[3], snr_db)
    levels = sorted(set(snr_db))
    snr = 10 ** (torch.tensor(levels, dtype=torch.float64, device=H.device) / 10)
    samples, subcarriers, count, users = H.shape
    width = max(count if beams is None else beams.shape[1], users * len(levels) // 2)

    def reduced(channels: Channels, part: slice) -> Tensor:
        rows = channels[part] if beams is None else take_beams(channels[part], beams[part])
        return rows.flatten(0, 1).to(torch.complex128)

    rates = []
    for part in chunks(samples, 16 * subcarriers * users * width, H.device):
        known = reduced(H if estimate is None else estimate, part)
        cross = None if estimate is None else reduced(H, part).mH @ known
        received = _PRECODERS[precoder](known.mH @ known, cross, snr)
        rates.append(received.nats.unflatten(0, (-1, subcarriers)).mean(1))
    order = torch.tensor([levels.index(level) for level in snr_db], device=H.device)
    return torch.cat(rates)[:, order] / math.log(2)
