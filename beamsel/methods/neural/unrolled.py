"""The selector network: a denoiser, a first guess, and drafts that refine it. The work is fixed."""

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.methods.neural.denoiser import WIDTH, Belief, Denoiser
from beamsel.methods.neural.drafts import CAUTION, Drafts
from beamsel.methods.neural.layers import zeroed
from beamsel.methods.neural.learner import Learner, centred
from beamsel.methods.neural.legacy.features import precoder_shares
from beamsel.methods.neural.view import View, view
from beamsel.tensors import Channels

_PRECODER_SHARE = 0.3  # of a beam's merit, beside 1 for its energy
_FIRST_FIRMNESS = 1.25
_CONFIDENCE = (2.5, 8.0)  # the mean size of the first and the last logits


class BeamNetwork(Learner):
    def __init__(self) -> None:
        super().__init__()
        self.denoiser, self.beam_state = Denoiser(), nn.Linear(WIDTH, WIDTH)
        self.first_guess, self.drafts = zeroed(nn.Linear(WIDTH, 1, bias=False)), Drafts(WIDTH)

    @staticmethod
    def see(H: Channels, rf_chains: int, snr_db: float) -> View:
        H = H.contiguous()  # or each of the two would make its own copy
        return view(H, rf_chains, snr_db, _PRECODER_SHARE * precoder_shares(H))

    def logits(self, seen: View) -> Float[Tensor, "round sample candidate"]:
        return self.logits_and_belief(seen)[0]

    def logits_and_belief(self, seen: View) -> tuple[Float[Tensor, "round sample candidate"], Belief]:
        peaks, belief = self.denoiser(seen)
        state = self.beam_state(peaks).relu_()
        guess = _FIRST_FIRMNESS * seen.merit + CAUTION * self.first_guess(state)[..., 0]
        guess, believed = centred(guess, seen.rf_chains), seen._replace(planes=belief.drawn(seen.planes))
        course = torch.cat([guess[None], self.drafts(believed, guess, state)])
        # The logits that steer the rounds are far firmer than the odds of being right, which losses need.
        confidence = torch.linspace(*_CONFIDENCE, len(course), device=course.device)[:, None, None]
        return course * (confidence / (course.abs().mean(2, keepdim=True) + 1e-3)), belief
