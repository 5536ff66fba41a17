"""The selector network: a first guess from energies, refined in a fixed number of rounds.

Every round scores all candidates at once; none adds or exchanges beams one by one. Users and beams
meet only through pooling, so their order and their number do not matter.
"""

from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.learning.features import ROUNDS, TOKEN_FEATURES, Features, extract
from beamsel.selectors.scoring import marginals
from beamsel.tensors import Channels

Logits = Float[Tensor, "sample candidate"]

_TOKEN_WIDTH = 16
_BEAM_WIDTH = 40
_EVIDENCE = 9
_SNR = 100.0  # for a mean user of power 1
_RIDGE = 1e-3


class Learner(nn.Module):
    """What training and inference need of a model."""

    @staticmethod
    def see(H: Channels, rf_chains: int, snr_db: float) -> Any:
        """The model's input: a named tuple with `rf_chains` and a `shortlist` of beams for each sample."""
        raise NotImplementedError

    def logits(self, seen: Any) -> Float[Tensor, "round sample candidate"]:
        """One guess or several, the last being the answer. Those above 0 are the selection."""
        raise NotImplementedError

    def forward(self, H: Channels, rf_chains: int, snr_db: float = 20.0) -> Float[Tensor, "sample beam"]:
        """Scores, which are −inf outside the shortlist."""
        with torch.autocast(H.device.type, enabled=False):
            seen = self.see(H, rf_chains, snr_db)
            logits = self.logits(seen)[-1]
        return logits.new_full((len(H), H.shape[2]), -torch.inf).scatter(1, seen.shortlist, logits)


class BeamNetwork(Learner):
    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Linear(TOKEN_FEATURES, _TOKEN_WIDTH)
        self.own = nn.Linear(_TOKEN_WIDTH, _TOKEN_WIDTH)
        self.over_beams = nn.Linear(_TOKEN_WIDTH, _TOKEN_WIDTH, bias=False)
        self.over_users = nn.Linear(_TOKEN_WIDTH, _TOKEN_WIDTH, bias=False)
        self.widen = nn.Linear(_TOKEN_WIDTH, _BEAM_WIDTH)
        self.first_guess = nn.Linear(_BEAM_WIDTH, 1, bias=False)
        self.rounds = nn.ModuleList(_Round() for _ in range(ROUNDS))

    @staticmethod
    def see(H: Channels, rf_chains: int, snr_db: float) -> Features:
        return extract(H, rf_chains)

    def logits(self, features: Features) -> Float[Tensor, "round sample candidate"]:
        tokens = self.embed(features.tokens).relu_()
        pooled = self.over_beams(tokens.mean(2, keepdim=True)) + self.over_users(tokens.amax(1, keepdim=True))
        tokens = tokens + self.own(tokens).add_(pooled).relu_()
        state = self.widen(tokens.amax(1)).relu_()
        logits = [centred(self.first_guess(state)[..., 0], features.rf_chains)]
        for number, layer in enumerate(self.rounds):
            state, change = layer(state, _evidence(features, logits[-1], number))
            logits.append(centred(logits[-1] + change, features.rf_chains))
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


def centred(logits: Logits, rf_chains: int) -> Logits:
    """Shifted so that 0 lies between the last beam in and the first beam out."""
    ranked = logits.topk(min(rf_chains + 1, logits.shape[1])).values
    return logits - ranked[:, -2:].mean(1, keepdim=True)


def _evidence(features: Features, logits: Logits, number: int) -> Float[Tensor, "sample candidate evidence"]:
    """What each beam is worth beside the soft selection so far, cross-user interference included.

    Each round looks at other subcarriers, and takes the selection as firmer than the round before.
    """
    rows = features.rows[number % len(features.rows)]
    belief = logits.float().sigmoid()
    weights = (logits.detach().float() * (1 + number)).sigmoid().clamp(1e-3, 1 - 1e-3)
    found = marginals(rows, weights.double()[:, None], _SNR, _RIDGE * features.weakest_power.double())
    slope, gain, loss = (values[:, 0].float() for values in (found.slope, found.gain, found.loss))
    worth = torch.stack([slope, gain / (1 - weights), loss / weights], 1).clamp_min(1e-20).log()

    # Measured against the beams still in doubt, whose worth is the price of a chain.
    doubt = (belief * (1 - belief)).detach()[:, None] + 1e-4
    price = (worth * doubt).sum(2, keepdim=True) / doubt.sum(2, keepdim=True)
    margin = (worth - price).clamp(-6, 6)
    saturation = (price[:, 1] - price[:, 2]).clamp(-4, 4).expand_as(belief)
    own = torch.stack([saturation, 2 * belief - 1, logits / 5], 1)
    return torch.cat([margin, (3 * margin).tanh(), own], 1).mT.contiguous()
