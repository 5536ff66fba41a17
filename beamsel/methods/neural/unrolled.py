"""The selector network: a denoiser, initial logits, and rounds that refine them. The work is fixed."""

import torch
from torch import Tensor, nn

from beamsel.methods.gains.soft import Groups
from beamsel.methods.neural.denoiser import WIDTH, Denoiser, Posterior
from beamsel.methods.neural.features import Features, extract_features, precoder_shares
from beamsel.methods.neural.learner import Learner, Logits, centred, zeroed
from beamsel.methods.neural.refinement import LEARNED_SCALE, Refinement
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels

_PRECODER_SHARE = 0.3  # of a beam's score for the shortlist, beside 1 for its energy
_INITIAL_SCALE = 1.25
_CALIBRATED_SIZES = (2.5, 8.0)  # the mean size of the first and the last logits
_LIKELIHOOD_WEIGHT = 10.0


class BeamNetwork(Learner):
    # Rounds that imitate learn to settle early, on worse sets. Estimates are left to the denoiser.
    imitating_rounds, imitation_on_estimates = slice(1), 0.1

    def __init__(self) -> None:
        super().__init__()
        # These names are keys in weight files.
        self.denoiser, self.beam_state = Denoiser(), nn.Linear(WIDTH, WIDTH)
        self.first_guess, self.drafts = zeroed(nn.Linear(WIDTH, 1, bias=False)), Refinement(WIDTH)

    @staticmethod
    def features(H: Channels, problem: Problem) -> Features:
        return extract_features(H, problem, _PRECODER_SHARE * precoder_shares(H))

    def logits(self, features: Features) -> Logits:
        return self._logits_and_posterior(features)[0]

    def logits_and_losses(self, features: Features, true: Groups) -> tuple[Logits, dict[str, Tensor]]:
        logits, posterior = self._logits_and_posterior(features)
        loss = _LIKELIHOOD_WEIGHT * posterior.negative_log_likelihood(features.planes, true)
        return logits, {"denoiser_loss": loss}

    def _logits_and_posterior(self, features: Features) -> tuple[Logits, Posterior]:
        pooled, posterior = self.denoiser(features)
        state = self.beam_state(pooled).relu_()
        initial = _INITIAL_SCALE * features.log_score + LEARNED_SCALE * self.first_guess(state)[..., 0]
        initial = centred(initial, features.rf_chains)
        denoised = features._replace(planes=posterior.sample(features.planes))
        logits = torch.cat([initial[None], self.drafts(denoised, initial, state)])
        # The logits that steer the rounds are far larger than the odds of being right, which losses need.
        sizes = torch.linspace(*_CALIBRATED_SIZES, len(logits), device=logits.device)[:, None, None]
        return logits * (sizes / (logits.abs().mean(2, keepdim=True) + 1e-3)), posterior
