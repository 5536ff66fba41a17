"""Soft selections that each favour a part of the band, and their blend.

Under strong squint the best sets serve part of the band well and give up the rest. Small steps from one
guess do not change which part, so several guesses are refined side by side.
"""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.learning.learner import centred
from beamsel.learning.networks.view import View
from beamsel.learning.networks.worth import LANES

_DRAFTS, _STEPS = 3, 5


class Drafts(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        middles, lanes, step = (
            torch.linspace(0, 1, _DRAFTS),
            torch.linspace(0, 1, LANES),
            torch.arange(_STEPS),
        )
        window = -((lanes - middles[:, None]) / 0.35).square()
        # Each step's weights on the parts of the band: windows that widen, as logarithms.
        self.emphasis = nn.Parameter(window * 0.4 ** step[:, None, None])
        self.strides = nn.Parameter((2.0 + 2 * step).log())
        self.pulls = nn.Linear(width, _STEPS, bias=False)
        nn.init.zeros_(self.pulls.weight)

    def forward(
        self, view: View, state: Tensor, guess: Tensor
    ) -> tuple[Float[Tensor, "sample candidate"], Float[Tensor, "sample candidate 2"]]:
        """The blend's logits; and each beam's belief in the blend, and in the plain mean of the drafts."""
        logits, pulls = guess[:, None], self.pulls(state).mT[:, :, None]
        for step in range(_STEPS):
            found = view.worth(logits, step)
            worth = (found.beams * self.emphasis[step, :, None].exp()).sum(3)
            logits = centred(
                logits + self.strides[step].exp() * (worth + 1e-20).log() + pulls[:, step], view.rf_chains
            )
        shares = (300 * (found.rates.sum(2, keepdim=True) + 1e-20).log()).softmax(1)
        belief = (logits / 2).tanh()
        return (shares * logits).sum(1), torch.stack([(shares * belief).sum(1), belief.mean(1)], 2)
