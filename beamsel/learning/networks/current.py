"""The selector network: a first guess from energies, drafts for parts of the band, then rounds of refinement.

The work is fixed. Every stage scores all candidates at once; none adds, exchanges or tries beams one by one.
What is learned starts at zero, so an untrained network follows a plain rule: raise the beams that are worth
more than those in doubt, and lower the others.
"""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.learning.learner import centred
from beamsel.learning.networks.drafts import Drafts
from beamsel.learning.networks.layers import TokenNetwork
from beamsel.learning.networks.view import TOKEN_FEATURES, View, view
from beamsel.learning.networks.worth import Worth

ROUNDS = 8
_TOKEN_WIDTH, _BEAM_WIDTH, _MESSAGE_WIDTH, _EVIDENCE = 16, 32, 8, 8
_INERTIA = 0.7


class BeamNetwork(TokenNetwork):
    see = staticmethod(view)

    def __init__(self) -> None:
        super().__init__(TOKEN_FEATURES, _TOKEN_WIDTH, _BEAM_WIDTH)
        self.first_guess = _zero(nn.Linear(_BEAM_WIDTH, 1, bias=False))
        self.drafts = Drafts(_BEAM_WIDTH)
        self.from_drafts = nn.Linear(2, _BEAM_WIDTH)
        self.rounds = nn.ModuleList(_Round(4.0 + number) for number in range(ROUNDS))
        # The logits that steer the rounds are far firmer than the odds of being right, which losses need.
        self.log_calibration = nn.Parameter(torch.tensor([0.0] + [-1.0] * (ROUNDS + 1)))

    def logits(self, seen: View) -> Float[Tensor, "round sample candidate"]:
        state = self.beam_states(self.mixed(seen.tokens))
        guess = centred(seen.merit + self.first_guess(state)[..., 0], seen.rf_chains)
        blend, beliefs = self.drafts(seen, state, guess)
        state = state + self.from_drafts(beliefs)
        logits, rivalry = [guess, centred(blend / 4, seen.rf_chains)], _rivalry(seen)
        for number, layer in enumerate(self.rounds):
            state, revised = layer(state, logits[-1], seen.worth(logits[-1][:, None], number), rivalry)
            logits.append(centred(revised, seen.rf_chains))
        return torch.stack(logits) * self.log_calibration.exp()[:, None, None]


class _Round(nn.Module):
    def __init__(self, stride: float) -> None:
        super().__init__()
        self.stride = stride
        self.own = nn.Linear(_BEAM_WIDTH + _EVIDENCE, _BEAM_WIDTH)
        self.over_beams = nn.Linear(_BEAM_WIDTH, _BEAM_WIDTH, bias=False)
        self.update = nn.Linear(_BEAM_WIDTH + 2 * _MESSAGE_WIDTH, _BEAM_WIDTH)
        self.change = _zero(nn.Linear(_BEAM_WIDTH, 3))

    def forward(self, state: Tensor, logits: Tensor, found: Worth, rivalry: Tensor) -> tuple[Tensor, Tensor]:
        evidence = _evidence(found, logits)
        hidden = self.own(torch.cat([state, evidence.mT], 2)).add_(
            self.over_beams(state.mean(1, keepdim=True))
        )
        hidden = hidden.relu_()
        heard = (rivalry @ hidden[..., :_MESSAGE_WIDTH]).view(*state.shape[:2], -1)
        state = state + self.update(torch.cat([hidden, heard], 2))
        shift, hold, trust = self.change(state.relu()).unbind(2)
        return state, logits * (_INERTIA + 0.5 * hold.tanh()) + self.stride * (
            evidence[:, 0] * (1 + trust.tanh()) + shift
        )


def _evidence(found: Worth, logits: Tensor) -> Float[Tensor, "sample evidence candidate"]:
    """First comes the logarithm of each beam's worth over that of the beams in doubt, a chain's price."""
    rates = found.rates / (found.rates.mean(2, keepdim=True) + 1e-20)
    # Over the whole band, and mostly where it is served well.
    worth = (torch.cat([torch.ones_like(rates), rates], 1) @ found.beams[:, 0].mT).add_(1e-20).log()
    doubt = (-logits.abs() / 2).softmax(1)[:, None]
    price = (worth * doubt).sum(2, keepdim=True)
    margin, served = (worth - price).clamp(-6, 6).unbind(1)
    stake = (price[:, 0] - (found.rates.sum(2) + 1e-20).log()).clamp(-9, 2) / 2 + 1.5
    firmness = (logits / 2).tanh(), (logits / 10).tanh()
    columns = margin, (5 * margin).tanh(), 3 * (served - margin), *firmness, 4 * doubt[:, 0]
    return torch.stack([*columns, margin * firmness[0], stake.expand_as(margin)], 1)


def _rivalry(seen: View) -> Float[Tensor, "sample twice_candidate candidate"]:
    """For each beam, two rows: how alike the others are in the users they serve, and in users and bands."""
    profiles = seen.energies.sum(1), seen.energies.flatten(1, 2)
    units = (profile * profile.square().sum(1, keepdim=True).add_(1e-30).rsqrt_() for profile in profiles)
    others = 1 - torch.eye(seen.shortlist.shape[1], device=seen.shortlist.device)
    return torch.stack([unit.mT @ unit * others for unit in units], 2).flatten(1, 2) / 2


def _zero(layer: nn.Linear) -> nn.Linear:
    for values in layer.parameters():
        nn.init.zeros_(values)
    return layer
