"""Train with: python train.py --model examples/my_net.py:Net --samples 4000 --epochs 2"""

import torch
from torch import Tensor, nn

BANDS = 4


class Net(nn.Module):
    """Scores every beam from each user's energy on it and on its neighbours, in four parts of the band."""

    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.per_user = nn.Sequential(
            nn.Conv1d(BANDS + 1, width, 5, padding=2), nn.ReLU(), nn.Conv1d(width, width, 1)
        )
        self.per_beam = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, H: Tensor, rf_chains: int) -> Tensor:
        """From channels [sample, subcarrier, beam, user] to scores [sample, beam]; the highest are taken."""
        samples, subcarriers, beams, users = H.shape
        H = H[:, :: max(subcarriers // 16, 1)]  # a few subcarriers show the squint
        energy = (H.real.square() + H.imag.square()).flatten(2)[:, None]
        energy = nn.functional.adaptive_avg_pool2d(energy, (BANDS, None)).view(samples, BANDS, beams, users)
        power = energy.mean(1, keepdim=True).sum(2, keepdim=True) + 1e-20
        # Zero-forcing spends most on the weakest user, so that one's beams are worth most.
        weakness = (power.amin(3, keepdim=True) / power).expand(samples, 1, beams, users)
        features = torch.cat([3 * (energy / power).sqrt(), weakness], 1).permute(0, 3, 1, 2)
        hidden = self.per_user(features.flatten(0, 1)).view(samples, users, -1, beams)
        return self.per_beam(hidden.amax(1).mT)[..., 0]  # the maximum makes the order of users irrelevant
