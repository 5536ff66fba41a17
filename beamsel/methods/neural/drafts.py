"""Four drafts of a selection, refined side by side in a fixed number of rounds.

Under strong squint the best sets serve part of the band well and give up the rest. Small steps do not change
which part, so each draft starts by favouring its own. What is learned starts at zero, so the untrained rounds
follow a plain rule: raise the beams that are worth more than those in doubt, and lower the others.
"""

import math

import numpy as np
import torch
from jaxtyping import Float, Int64
from torch import Tensor, nn

from beamsel import kernels
from beamsel.kernels.network import drafts as compiled
from beamsel.kernels.network.drafts import EVIDENCE
from beamsel.kernels.runtime.threads import in_threads
from beamsel.methods.neural.evidence import evidence
from beamsel.methods.neural.layers import SNR
from beamsel.methods.neural.learner import centred
from beamsel.methods.neural.view import View
from beamsel.methods.neural.worth import LANES

_ROUNDS, _WIDTH = 12, 16
CAUTION = 0.1  # on learned changes to the rule, which at full strength learn noise faster than they gain
# The hand-set rule, tuned on validation channels. Stride and inertia rise from the first round to the last.
_SCHEDULE = np.linspace((1.7, 0.45), (21.0, 0.71), _ROUNDS)
_MIDDLES, _WINDOW_WIDTH, _WINDOW_FADING = (0.14, 0.38, 0.62, 0.86), 0.34, 0.13  # of their parts of the band

Guess = Float[Tensor, "sample candidate"]
State = Float[Tensor, "sample candidate width"]
Courses = Float[Tensor, "round sample draft candidate"]


class Drafts(nn.Module):
    """Each round has three layers: on a beam's state, on its memory and evidence, and for its step."""

    emphasis: Float[Tensor, "round draft lane"]

    def __init__(self, state_width: int) -> None:
        super().__init__()
        self.standing, self.own = _layers(state_width + 1), _layers(_WIDTH + EVIDENCE)
        self.change = nn.Parameter(torch.zeros(_ROUNDS, 3, _WIDTH + 1))
        window = -((torch.linspace(0, 1, LANES) - torch.tensor(_MIDDLES)[:, None]) / _WINDOW_WIDTH).square()
        fading = _WINDOW_FADING ** torch.arange(_ROUNDS)[:, None, None]
        self.register_buffer("emphasis", (window * fading).exp(), persistent=False)

    def forward(self, seen: View, guess: Guess, state: State) -> Float[Tensor, "round sample candidate"]:
        """The logits, after each round, of the draft that ends with the highest rate."""
        with torch.no_grad():
            courses, rates = self.all_drafts(seen, guess.detach(), state.detach())
        best = rates.argmax(1, keepdim=True)
        if torch.is_grad_enabled():  # repeating one draft costs less than the backward pass through all
            return self._courses(seen, guess, state, best)[:, :, 0]
        return courses.take_along_dim(best[None, ..., None], 2)[:, :, 0]

    def all_drafts(
        self, seen: View, guess: Guess, state: State
    ) -> tuple[Courses, Float[Tensor, "sample draft"]]:
        if not kernels.serves(guess):
            every = torch.arange(len(_MIDDLES), device=guess.device).expand(len(guess), -1)
            courses = self._courses(seen, guess, state, every)
            by_lane = [seen.worth(20 * courses[-1].sign(), group).rates for group in seen.planes]
            return courses, torch.cat(by_lane, 2).sum(2)
        rates = guess.new_empty(len(guess), len(_MIDDLES))
        courses = guess.new_empty(_ROUNDS, *rates.shape, guess.shape[1])
        channel = kernels._array(seen.planes.detach()), SNR, kernels._array(seen.ridge), int(seen.rf_chains)
        start = kernels._array(guess), kernels._array(state)
        layers = tuple(
            kernels._array(each.detach()) for each in (self.standing, self.own, CAUTION * self.change)
        )
        rule = self.emphasis.numpy(), _SCHEDULE
        in_threads(compiled.drafts, len(guess), channel, start, layers, rule, courses.numpy(), rates.numpy())
        return courses, rates

    def _courses(
        self, seen: View, guess: Guess, state: State, drafts: Int64[Tensor, "sample draft"]
    ) -> Courses:
        standings = _affine(self.standing.flatten(0, 1), state.permute(2, 0, 1)[:, :, None]).split(_WIDTH)
        logits, memory = [guess[:, None]], guess.new_zeros(_WIDTH, *drafts.shape, guess.shape[1])
        rounds = standings, self.own, CAUTION * self.change, self.emphasis[:, drafts], _SCHEDULE.tolist()
        turns = seen.turns()
        for standing, own, change, emphasis, (stride, inertia) in zip(*rounds, strict=True):
            known = evidence(seen.worth(logits[-1], next(turns)), logits[-1], emphasis)
            memory = ((own @ torch.cat([memory, known]).flatten(1)).view_as(memory) + standing).relu_()
            shift, hold, trust = _affine(change, memory)
            step = known[0] * (1 + trust.tanh()) + shift
            logits.append(centred(logits[-1] * (inertia + 0.5 * hold.tanh()) + stride * step, seen.rf_chains))
        return torch.stack(logits[1:])


def _layers(inputs: int) -> nn.Parameter:
    return nn.Parameter(torch.empty(_ROUNDS, _WIDTH, inputs).uniform_(-1, 1) / math.sqrt(inputs))


def _affine(layer: Tensor, values: Tensor) -> Tensor:
    """On the first axis, which keeps each feature in one piece of memory. The last column is the bias."""
    return torch.addmm(layer[:, -1:], layer[:, :-1], values.flatten(1)).view(-1, *values.shape[1:])
