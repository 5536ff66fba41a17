"""What a round of refinement is told about each beam."""

import torch
from jaxtyping import Float
from torch import Tensor

from beamsel.methods.neural.worth import Worth


def evidence(
    found: Worth,
    logits: Float[Tensor, "sample #draft candidate"],
    emphasis: Float[Tensor, "sample draft lane"],
) -> Float[Tensor, "evidence sample draft candidate"]:
    """First comes the logarithm of each beam's worth over that of the beams in doubt, a chain's price."""
    total = found.rates.sum(2, keepdim=True) + 1e-20
    # Over the draft's part of the band, and mostly where that is served well.
    lanes = torch.stack([emphasis, emphasis * found.rates * (emphasis.shape[2] / total)], 2)
    worth = (lanes @ found.beams.mT).add_(1e-20).log().permute(2, 0, 1, 3)
    doubt = (-0.5 * logits.abs()).softmax(2)
    price = (worth * doubt).sum(3, keepdim=True)
    margin, served = (worth - price).clamp(-6, 6)
    stake = (price[0] - total.log()).clamp(-9, 2) / 2 + 1.5
    firmness = (logits / 2).tanh(), (logits / 10).tanh()
    columns = margin, (5 * margin).tanh(), 3 * (served - margin), *firmness, 4 * doubt
    return torch.stack(torch.broadcast_tensors(*columns, margin * firmness[0], stake))
