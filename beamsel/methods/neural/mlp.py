"""A multilayer perceptron, shared by the users. Train a copy with: python train.py --model copy.py:MLP"""

import torch
from torch import Tensor, nn

BANDS = 8


class MLP(nn.Module):
    """Reads each user's strongest beams as one vector, and scores them all at once."""

    def __init__(self, width: int = 192, candidates: int = 12) -> None:
        super().__init__()
        self.candidates = candidates
        self.layers = nn.Sequential(
            nn.Linear(candidates * BANDS, width), nn.ReLU(), nn.Linear(width, candidates)
        )

    def forward(self, H: Tensor, rf_chains: int) -> Tensor:
        """From channels [sample, subcarrier, beam, user] to scores [sample, beam]; the highest are taken."""
        energy = energies(H)
        energy = nn.functional.pad(energy, (0, 0, 0, max(self.candidates - H.shape[2], 0)))
        strongest = energy.sum(3).topk(self.candidates).indices
        scores = self.layers(energy.take_along_dim(strongest[..., None], 2).sqrt().flatten(2))
        every = scores.new_full((len(H), energy.shape[2]), -torch.inf)
        return every.scatter_reduce(1, strongest.flatten(1), scores.flatten(1), "amax")[:, : H.shape[2]]


def energies(H: Tensor) -> Tensor:
    """[sample, user, beam, band]: mean energies, relative to the strongest entry."""
    H = H[:, (2 * torch.arange(2 * BANDS, device=H.device) + 1) * H.shape[1] // (4 * BANDS)].abs()
    H = (H / (H.amax((1, 2, 3), keepdim=True) + 1e-37)).float()
    return H.square().unflatten(1, (BANDS, 2)).mean(2).permute(0, 3, 2, 1)
