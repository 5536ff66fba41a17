"""A graph network over beams and users. Train a copy with: python train.py --model copy.py:GNN"""

import torch
from torch import Tensor, nn

SNRS = (1.0, 100.0)  # of the mean user


class GNN(nn.Module):
    """Refines a soft selection in rounds, which share their weights."""

    def __init__(self, width: int = 48, rounds: int = 6, subcarriers: int = 16) -> None:
        super().__init__()
        self.rounds, self.subcarriers = rounds, subcarriers
        self.embed = nn.Linear(10, width)
        self.update = nn.Sequential(nn.Linear(3 * width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width))
        self.norm = nn.LayerNorm(width)
        self.score = nn.Linear(width, 1, bias=False)

    def forward(self, H: Tensor, rf_chains: int) -> Tensor:
        """From H [sample, subcarrier, beam, user] to scores [sample, beam], of every round in training."""
        samples, subcarriers, beams, users = H.shape
        H = H[
            :,
            (2 * torch.arange(self.subcarriers, device=H.device) + 1) * subcarriers // (2 * self.subcarriers),
        ]
        H = (H / (torch.view_as_real(H).abs().amax((1, 2, 3, 4), keepdim=True)[..., 0] + 1e-37)).cfloat()
        energy = power(H).mean(1)
        share = energy / (energy.sum(1, keepdim=True) + 1e-20)
        shortlist = share.sqrt().sum(2).topk(min(3 * rf_chains + users, beams)).indices
        H = H.take_along_dim(shortlist[:, None, :, None], 2)
        H = H * (energy.sum(1).mean(1) + 1e-20).rsqrt()[:, None, None, None]

        state, scores = H.real.new_zeros(*shortlist.shape, self.embed.out_features), []
        weights = H.real.new_full(shortlist.shape, 0.3)
        for _ in range(self.rounds):
            features, edges = graph(H, weights)
            state = state + self.embed(features)
            at_users = edges.mT @ (weights[..., None] * state)
            messages = [state, edges @ at_users, state.mean(1, keepdim=True).expand_as(state)]
            state = self.norm(state + self.update(torch.cat(messages, 2)))
            scores.append(3 * self.score(state)[..., 0])
            ranked = scores[-1].detach().topk(min(rf_chains + 1, beams)).values
            weights = (
                (scores[-1].detach() - ranked[:, -2:].mean(1, keepdim=True)).sigmoid().clamp(1e-3, 0.999)
            )
        every = state.new_full((self.rounds, samples, beams), -torch.inf)
        every = every.scatter(2, shortlist.expand(self.rounds, -1, -1), torch.stack(scores))
        return every if self.training else every[-1]


def power(H: Tensor) -> Tensor:
    return H.real.square() + H.imag.square()


def graph(H: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """What the Gram matrix of a soft selection says of each beam, and of each beam and user."""
    w = weights[:, None]
    gram = H.mH @ (w[..., None] * H) + 1e-4 * torch.eye(H.shape[3], device=H.device)
    inverse = torch.linalg.inv_ex(gram).inverse
    precoder = H @ inverse
    spent, trace = power(precoder), inverse.diagonal(dim1=2, dim2=3).real.sum(2, keepdim=True)
    p, q = spent.sum(3), (precoder * H.conj()).real.sum(3)
    added = (trace - (1 - w) * p / (1 + (1 - w) * q)).clamp_min(1e-3 * trace)
    removed = trace + w * p / (1 - w * q).clamp_min(1e-4)
    gains = [(snr / added).log1p() - (snr / removed).log1p() for snr in SNRS]
    gains += [p / (trace * (trace + snr)) for snr in SNRS]
    logs = (torch.stack(gains, 3).mean(1).clamp_min(0) + 1e-12).log()
    doubt = (weights * (1 - weights))[..., None]
    margins = (logs - (doubt * logs).sum(1, keepdim=True) / doubt.sum(1, keepdim=True)).clamp(-6, 6)
    own = torch.stack([2 * weights - 1, 2 * (w * q).mean(1)], 2)
    edges = spent.transpose(1, 2).flatten(2)
    return torch.cat([margins / 2, (3 * margins).tanh(), own], 2), edges / (
        edges.sum(2, keepdim=True) + 1e-20
    )
