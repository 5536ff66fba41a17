"""Regularised zero-forcing, F ∝ Ĥ_B (G + αI)⁻¹ with α = U/ξ."""

import torch
from torch import Tensor

from beamsel.problem.objective import Objective, Received
from beamsel.tensors import energy

# CUDA's batched eigh is reported to fail above about 31,000 matrices, and to take 0.25 MB for each.
MAX_EIGH_BATCH = 4096


class Regularised(Objective):
    def received(self, gram: Tensor, cross: Tensor | None, snr: Tensor) -> Received:
        """One eigendecomposition G = V Λ Vᴴ serves every SNR."""
        users = gram.shape[-1]
        parts = [torch.linalg.eigh(part) for part in gram.split(MAX_EIGH_BATCH)]
        eigenvalues, vectors = (torch.cat(each) for each in zip(*parts, strict=True))
        rounding = users * torch.finfo(torch.float64).eps * eigenvalues[..., -1:]
        eigenvalues = torch.where(eigenvalues > rounding, eigenvalues, 0)[..., None]
        alpha = users / snr
        passed = eigenvalues / (eigenvalues + alpha)
        spent = (passed / (eigenvalues + alpha)).sum(-2, keepdim=True)
        scale = torch.where(spent > 0, snr / spent, 0)
        if cross is None:
            # With A = (G + αI)⁻¹,
            # G A = V diag(d) Vᴴ with d = λ/(λ + α). Under the weights |V_ui|², which sum to 1, user u's
            # amplitude is the mean of d and its interference is the variance of d.
            weights = energy(vectors)
            # 1 − d has the same variance, and keeps its digits at high SNR, where d is near 1.
            small = torch.where(passed.mean(-2, keepdim=True) > 0.5, alpha / (eigenvalues + alpha), passed)
            interference = (weights @ small.square() - (weights @ small).square()).clamp_min(0)
            return Received(scale * (weights @ passed).square(), scale * interference)

        terms = ((cross @ vectors)[:, :, None] * vectors.conj()[:, None]).flatten(
            1, 2
        )  # [(u, v), eigenvalue]
        inverse = torch.where(eigenvalues > 0, 1 / (eigenvalues + alpha), 0)
        real, imaginary = terms.real.contiguous() @ inverse, terms.imag.contiguous() @ inverse
        received = torch.addcmul(real.square(), imaginary, imaginary).unflatten(1, (users, users))
        signal = received.diagonal(dim1=1, dim2=2).mT.clone()
        received.diagonal(dim1=1, dim2=2).zero_()
        return Received(scale * signal, scale * received.sum(2))
