"""A user's own model: any module from (H, rf_chains) to scores [S, N]."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from beamsel.errors import InputError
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
    """A user's model, whose input is the whole channel."""

    has_unused_parameters = True

    def __init__(self, plugin: Plugin, model: nn.Module) -> None:
        super().__init__()
        self.model, self._plugin = model, plugin
        self._takes_snr = takes_snr(plugin.owner, model.forward)

    def __reduce__(self) -> tuple[Any, ...]:
        """Through the plugin, which imports the model's file in a spawned process."""
        return _unpickled, (replace(self._plugin, value=self.model),)

    @staticmethod
    def features(H: Channels, problem: Problem) -> WholeChannel:
        every_beam = torch.arange(H.shape[2], device=H.device).repeat(len(H), 1)
        return WholeChannel(every_beam, H, problem.rf_chains, problem.snr_db)

    def logits(self, features: WholeChannel) -> Tensor:
        scores = self._scores(features).float()
        masked = scores == -torch.inf
        floor = scores.detach().masked_fill(masked, torch.inf).amin(1, keepdim=True) - _MASKED_BELOW
        return centred(torch.where(masked, floor, scores), features.rf_chains)[None]

    def check(self, H: Channels, problem: Problem) -> None:
        """Refuse a model that cannot learn, before anything is written. Lazy layers get their sizes."""
        with evaluating(self.model), torch.enable_grad():
            learns = self._scores(self.features(H.to(device_of(self.model, H)), problem)).requires_grad
        if not learns:
            raise InputError(
                f"{self._plugin.owner} returns scores that depend on no trainable weight; "
                "compute them from its parameters, without detach or no_grad"
            )

    def _scores(self, features: WholeChannel) -> Tensor:
        keywords = {"snr_db": features.snr_db} if self._takes_snr else {}
        try:
            scores = self.model(features.H.clone(), features.rf_chains, **keywords)
        except Exception as error:
            raise self._plugin.failure(f"failed on H of shape {list(features.H.shape)}", error) from error
        wanted = features.shortlist.shape
        if not isinstance(scores, Tensor) or scores.shape != wanted or not scores.is_floating_point():
            found = f"{list(scores.shape)} {scores.dtype}" if isinstance(scores, Tensor) else type(scores)
            raise InputError(
                f"{self._plugin.owner} returned {found}; to be trained it must return "
                f"a floating-point score for every beam, {list(wanted)}"
            )
        return scores


def _unpickled(plugin: Plugin) -> OwnLearner:
    return OwnLearner(plugin, build_model(plugin))


def build_model(plugin: Plugin) -> nn.Module:
    """The module itself, or the one that a class or a function makes with no arguments."""
    if isinstance(plugin.value, nn.Module):
        return plugin.value
    try:
        model = plugin.value()
    except Exception as error:
        raise plugin.failure("cannot be built with no arguments", error) from error
    if not isinstance(model, nn.Module):
        raise InputError(f"{plugin.owner} gives {type(model).__name__}; give a torch.nn.Module or its class")
    return model


def trained_on(model: nn.Module | None) -> list[str]:
    """Hashes of the channels that the model's weights have seen, so that a study can keep clear of them."""
    return list(getattr(model, _TRAINED_ON, ()))


def remember_training(model: nn.Module, hashes: list[str]) -> None:
    setattr(model, _TRAINED_ON, hashes)
