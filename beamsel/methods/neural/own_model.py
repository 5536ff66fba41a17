"""A plain model, a user's or a reference learner: any module from (H, rf_chains) to scores [S, N]."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
from beamsel.methods.neural.building import built_in_name
from beamsel.methods.neural.learner import Learner, centred
from beamsel.plugins import Plugin, takes_snr
from beamsel.problem.problem import Problem
from beamsel.tensors import Channels, device_of, evaluating

_TRAINED_ON = "beamsel_trained_on"
_MASKED_BELOW = 30.0  # a score of −inf counts as this far under the lowest other


class WholeChannel(NamedTuple):
    shortlist: Tensor  # every beam
    H: Tensor
    rf_chains: int
    snr_db: float


class OwnLearner(Learner):
    """Its input is the whole channel. In training mode it may give the scores of several rounds."""

    def __init__(self, plugin: Plugin, model: nn.Module) -> None:
        super().__init__()
        self.model, self._plugin = model, plugin
        self._takes_snr = takes_snr(plugin.owner, model.forward)
        self.has_unused_parameters = self._may_change_input = built_in_name(model) is None

    def __reduce__(self) -> tuple[Any, ...]:
        """Through the plugin, which imports the model's file in a spawned process."""
        return _unpickled, (replace(self._plugin, value=self.model),)

    @staticmethod
    def features(H: Channels, problem: Problem) -> WholeChannel:
        every_beam = torch.arange(H.shape[2], device=H.device).repeat(len(H), 1)
        return WholeChannel(every_beam, H, problem.rf_chains, problem.snr_db)

    def logits(self, features: WholeChannel) -> Tensor:
        scores = self.rounds(features)
        logits = centred(finite(scores), features.rf_chains)
        # A teacher's beam that the model rules out would otherwise pull all the scores down for ever.
        return torch.where(scores == -torch.inf, logits.detach(), logits)

    def scores(self, H: Channels, problem: Problem) -> Tensor:
        with torch.autocast(H.device.type, enabled=False):
            return self.rounds(self.features(H, problem))[-1]

    def check(self, H: Channels, problem: Problem) -> None:
        """Refuse a model that cannot learn, before anything is written. Lazy layers get their sizes."""
        with evaluating(self.model), torch.enable_grad():
            learns = self.rounds(self.features(H.to(device_of(self.model, H)), problem)).requires_grad
        if not learns:
            raise InputError(
                f"{self._plugin.owner} returns scores that depend on no trainable weight; "
                "compute them from its parameters, without detach or no_grad"
            )

    def rounds(self, features: WholeChannel) -> Tensor:
        """[round, sample, beam]: the scores as the model gives them."""
        keywords = {"snr_db": features.snr_db} if self._takes_snr else {}
        H = features.H.clone() if self._may_change_input else features.H
        try:
            scores = self.model(H, features.rf_chains, **keywords)
        except Exception as error:
            raise self._plugin.failure(f"failed on H of shape {list(H.shape)}", error) from error
        wanted = features.shortlist.shape
        if isinstance(scores, Tensor) and scores.is_floating_point():
            rounds = scores if self.model.training and scores.ndim == 3 else scores[None]
            if rounds.shape[1:] == wanted:
                return rounds.float()
        found = f"{list(scores.shape)} {scores.dtype}" if isinstance(scores, Tensor) else type(scores)
        raise InputError(
            f"{self._plugin.owner} returned {found}; to be trained it must return a floating-point score "
            f"for every beam, {list(wanted)}, or in training mode those of each round, [rounds, S, N]"
        )


def _unpickled(plugin: Plugin) -> OwnLearner:
    assert isinstance(plugin.value, nn.Module)
    return OwnLearner(plugin, plugin.value)


def as_learner(model: nn.Module, plugin: Plugin | None = None) -> Learner:
    if isinstance(model, Learner):
        return model
    return OwnLearner(plugin or Plugin(f"the model {built_in_name(model)}", model), model)


def finite(scores: Tensor) -> Tensor:
    masked = scores == -torch.inf
    floor = scores.detach().masked_fill(masked, torch.inf).amin(-1, keepdim=True) - _MASKED_BELOW
    return torch.where(masked, floor, scores)


def trained_on(model: nn.Module | None) -> list[str]:
    """Hashes of the channels that the model's weights have seen, so that a study can keep clear of them."""
    return list(getattr(model, _TRAINED_ON, ()))


def remember_training(model: nn.Module, hashes: list[str]) -> None:
    setattr(model, _TRAINED_ON, hashes)
