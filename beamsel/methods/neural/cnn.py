"""A convolutional network along the beams. Train a copy with: python train.py --model copy.py:CNN"""

import torch
from torch import Tensor, nn

BANDS = 8


class CNN(nn.Module):
    """Scores every beam from each user's energy on it and on its neighbours."""

    def __init__(self, width: int = 32) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(BANDS, width, 5, padding=2), nn.ReLU(), nn.Conv1d(width, width, 3, padding=1)
        )
        self.score = nn.Linear(width, 1, bias=False)

    def forward(self, H: Tensor, rf_chains: int) -> Tensor:
        """From channels [sample, subcarrier, beam, user] to scores [sample, beam]; the highest are taken."""
        hidden = self.layers(energies(H).sqrt().flatten(0, 1).mT).unflatten(0, (len(H), -1))
        return self.score(hidden.amax(1).mT)[..., 0]


def energies(H: Tensor) -> Tensor:
    """[sample, user, beam, band]: mean energies, relative to the strongest entry."""
    H = H[:, (2 * torch.arange(2 * BANDS, device=H.device) + 1) * H.shape[1] // (4 * BANDS)].abs()
    H = (H / (H.amax((1, 2, 3), keepdim=True) + 1e-37)).float()
    return H.square().unflatten(1, (BANDS, 2)).mean(2).permute(0, 3, 2, 1)
