"""The network of design 2, for its weight files: three drafts are blended, and the blend is refined."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.kernels.network.drafts import EVIDENCE
from beamsel.methods.neural.evidence import evidence
from beamsel.methods.neural.layers import TokenNetwork, zeroed
from beamsel.methods.neural.learner import centred
from beamsel.methods.neural.view import TOKEN_FEATURES, View, view
from beamsel.methods.neural.worth import LANES, Worth
from beamsel.tensors import Channels

_DRAFTS, _STEPS, _ROUNDS = 3, 5, 8
_TOKEN_WIDTH, _BEAM_WIDTH, _MESSAGE_WIDTH = 16, 32, 8
_INERTIA = 0.7


class SecondNetwork(TokenNetwork):
    @staticmethod
    def see(H: Channels, rf_chains: int, snr_db: float) -> View:
        return view(H, rf_chains, snr_db, H.real.new_zeros(len(H), H.shape[2]))

    def __init__(self) -> None:
        super().__init__(TOKEN_FEATURES, _TOKEN_WIDTH, _BEAM_WIDTH)
        self.first_guess = zeroed(nn.Linear(_BEAM_WIDTH, 1, bias=False))
        self.drafts = _Drafts(_BEAM_WIDTH)
        self.from_drafts = nn.Linear(2, _BEAM_WIDTH)
        self.rounds = nn.ModuleList(_Round(4.0 + number) for number in range(_ROUNDS))
        # The logits that steer the rounds are far firmer than the odds of being right, which losses need.
        self.log_calibration = nn.Parameter(torch.tensor([0.0] + [-1.0] * (_ROUNDS + 1)))

    def logits(self, seen: View) -> Float[Tensor, "round sample candidate"]:
        state = self.beam_states(self.mixed(seen.tokens))
        guess = centred(seen.merit + self.first_guess(state)[..., 0], seen.rf_chains)
        blend, beliefs = self.drafts(seen, state, guess)
        state = state + self.from_drafts(beliefs)
        logits, rivalry = [guess, centred(blend / 4, seen.rf_chains)], _rivalry(seen)
        for layer, group in zip(self.rounds, seen.turns(), strict=False):
            state, revised = layer(state, logits[-1], seen.worth(logits[-1][:, None], group), rivalry)
            logits.append(centred(revised, seen.rf_chains))
        return torch.stack(logits) * self.log_calibration.exp()[:, None, None]


class _Round(nn.Module):
    def __init__(self, stride: float) -> None:
        super().__init__()
        self.stride = stride
        self.own = nn.Linear(_BEAM_WIDTH + EVIDENCE, _BEAM_WIDTH)
        self.over_beams = nn.Linear(_BEAM_WIDTH, _BEAM_WIDTH, bias=False)
        self.update = nn.Linear(_BEAM_WIDTH + 2 * _MESSAGE_WIDTH, _BEAM_WIDTH)
        self.change = zeroed(nn.Linear(_BEAM_WIDTH, 3))

    def forward(self, state: Tensor, logits: Tensor, found: Worth, rivalry: Tensor) -> tuple[Tensor, Tensor]:
        known = evidence(found, logits[:, None], torch.ones_like(found.rates))[:, :, 0]
        hidden = self.own(torch.cat([state, known.permute(1, 2, 0)], 2)).add_(
            self.over_beams(state.mean(1, keepdim=True))
        )
        hidden = hidden.relu_()
        heard = (rivalry @ hidden[..., :_MESSAGE_WIDTH]).view(*state.shape[:2], -1)
        state = state + self.update(torch.cat([hidden, heard], 2))
        shift, hold, trust = self.change(state.relu()).unbind(2)
        return state, logits * (_INERTIA + 0.5 * hold.tanh()) + self.stride * (
            known[0] * (1 + trust.tanh()) + shift
        )


class _Drafts(nn.Module):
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
        self, seen: View, state: Tensor, guess: Tensor
    ) -> tuple[Float[Tensor, "sample candidate"], Float[Tensor, "sample candidate 2"]]:
        """The blend's logits; and each beam's belief in the blend, and in the plain mean of the drafts."""
        logits, pulls = guess[:, None], self.pulls(state).mT[:, :, None]
        for step, group in zip(range(_STEPS), seen.turns(), strict=False):
            found = seen.worth(logits, group)
            worth = (found.beams * self.emphasis[step, :, None].exp()).sum(3)
            logits = centred(
                logits + self.strides[step].exp() * (worth + 1e-20).log() + pulls[:, step], seen.rf_chains
            )
        shares = (300 * (found.rates.sum(2, keepdim=True) + 1e-20).log()).softmax(1)
        belief = (logits / 2).tanh()
        return (shares * logits).sum(1), torch.stack([(shares * belief).sum(1), belief.mean(1)], 2)


def _rivalry(seen: View) -> Float[Tensor, "sample twice_candidate candidate"]:
    """For each beam, two rows: how alike the others are in the users they serve, and in users and bands."""
    profiles = seen.energies.sum(1), seen.energies.flatten(1, 2)
    units = (profile * profile.square().sum(1, keepdim=True).add_(1e-30).rsqrt_() for profile in profiles)
    others = 1 - torch.eye(seen.shortlist.shape[1], device=seen.shortlist.device)
    return torch.stack([unit.mT @ unit * others for unit in units], 2).flatten(1, 2) / 2
