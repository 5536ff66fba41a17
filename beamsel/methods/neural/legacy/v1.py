"""The network that weights of format 1 belong to. It ignores the SNR, and must keep giving the same beams."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.methods import ranking
from beamsel.methods.gains.scoring import marginal_gains
from beamsel.methods.neural.layers import RIDGE, SNR, TokenNetwork
from beamsel.methods.neural.learner import centred
from beamsel.methods.neural.legacy import features
from beamsel.tensors import Channels, take_entries

_BANDS, _ROUNDS, _SUBCARRIERS_PER_ROUND = 8, 5, 8
_TOKEN_WIDTH, _BEAM_WIDTH, _EVIDENCE = 16, 40, 9


class FirstSeen(NamedTuple):
    shortlist: Tensor
    tokens: Tensor
    rows: list[Tensor]
    ridge: Tensor
    rf_chains: int


class FirstNetwork(TokenNetwork):
    def __init__(self) -> None:
        super().__init__(_BANDS + 2 + features.SUMMARIES, _TOKEN_WIDTH, _BEAM_WIDTH)
        self.first_guess = nn.Linear(_BEAM_WIDTH, 1, bias=False)
        self.rounds = nn.ModuleList(_Round() for _ in range(_ROUNDS))

    @staticmethod
    def see(H: Channels, rf_chains: int, snr_db: float) -> FirstSeen:
        _, subcarriers, beams, users = H.shape
        sums = ranking.band_energies(H, _BANDS)
        mean = sums.sum(1) / subcarriers
        shortlist = ranking.shortlist(mean, min(2 * (rf_chains + users), beams))
        floor = features.noise_floor(mean)
        energies = features.denoised_energies(sums, mean, floor, shortlist, subcarriers, _BANDS)
        kept = ranking.spread_subcarriers(subcarriers, _ROUNDS * _SUBCARRIERS_PER_ROUND, H.device)
        groups, scale = -(-len(kept) // _SUBCARRIERS_PER_ROUND), energies.shrinkage()
        rows = [_scaled_entries(H, kept[first::groups], shortlist, scale) for first in range(groups)]
        ridge = RIDGE * energies.weakest_power.flatten().double()
        return FirstSeen(shortlist, features.tokens(energies, rf_chains).contiguous(), rows, ridge, rf_chains)

    def logits(self, seen: FirstSeen) -> Tensor:
        state = self.beam_states(self.mixed(seen.tokens))
        logits = [centred(self.first_guess(state)[..., 0], seen.rf_chains)]
        for number, layer in enumerate(self.rounds):
            rows = seen.rows[number % len(seen.rows)]
            state, change = layer(state, _evidence(rows, seen.ridge, logits[-1], 1 + number))
            logits.append(centred(logits[-1] + change, seen.rf_chains))
        return torch.stack(logits)


class _Round(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(_BEAM_WIDTH + _EVIDENCE, _BEAM_WIDTH)
        self.over_beams = nn.Linear(_BEAM_WIDTH, _BEAM_WIDTH, bias=False)
        self.update = nn.Linear(_BEAM_WIDTH, _BEAM_WIDTH)
        self.change = nn.Linear(_BEAM_WIDTH, 1, bias=False)

    def forward(self, state: Tensor, evidence: Tensor) -> tuple[Tensor, Tensor]:
        hidden = self.own(torch.cat([state, evidence], 2)).add_(self.over_beams(state.mean(1, keepdim=True)))
        state = state + self.update(hidden.relu_())
        return state, self.change(state)[..., 0]


def _evidence(
    rows: Tensor, ridge: Tensor, logits: Tensor, firmness: float
) -> Float[Tensor, "sample candidate evidence"]:
    """What each beam is worth beside the soft selection so far, cross-user interference included.

    The first three are the logarithms of its slope, gain and loss, over those of the beams in doubt.
    """
    belief = logits.float().sigmoid()
    weights = (logits.detach().float() * firmness).sigmoid().clamp(1e-3, 1 - 1e-3)
    found = marginal_gains(rows, weights.double()[:, None], SNR, ridge)
    slope, gain, loss = (values[:, 0].float() for values in (found.slope, found.gain, found.loss))
    worth = torch.stack([slope, gain / (1 - weights), loss / weights], 1).clamp_min(1e-20).log()

    # Measured against the beams still in doubt, whose worth is the price of a chain.
    doubt = (belief * (1 - belief)).detach()[:, None] + 1e-4
    price = (worth * doubt).sum(2, keepdim=True) / doubt.sum(2, keepdim=True)
    margin = (worth - price).clamp(-6, 6)
    saturation = (price[:, 1] - price[:, 2]).clamp(-4, 4).expand_as(belief)
    own = torch.stack([saturation, 2 * belief - 1, logits / 5], 1)
    return torch.cat([margin, (3 * margin).tanh(), own], 1).mT.contiguous()


def _scaled_entries(H: Channels, used: Tensor, beams: Tensor, scale: Tensor) -> Tensor:
    """Entries in single precision, each times its sub-band's `scale` [sample, band, user, beam]."""
    band = used * scale.shape[1] // H.shape[1]
    return take_entries(H, used, beams).to(torch.complex64).mul_(scale.index_select(1, band).mT)
