"""What training and inference need of a model, ours or a user's."""

from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn

from beamsel.tensors import Channels


class Learner(nn.Module):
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


def centred(logits: Float[Tensor, "*sample candidate"], rf_chains: int) -> Float[Tensor, "*sample candidate"]:
    """Shifted so that 0 lies between the last beam in and the first beam out."""
    ranked = logits.topk(min(rf_chains + 1, logits.shape[-1])).values
    return logits - ranked[..., -2:].mean(-1, keepdim=True)
