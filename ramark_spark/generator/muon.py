"""Muon (Jordan et al. 2024): momentum, orthogonalised. torch has its own only from 2.9."""

import torch
from torch import Tensor


class Muon:
    """This optimiser takes square matrices of one size, which are orthogonalised as a single batch."""

    def __init__(self, matrices: list[Tensor], dtype: torch.dtype, momentum: float = 0.95) -> None:
        self.matrices, self.dtype, self.momentum = matrices, dtype, momentum
        self.velocity = torch.zeros_like(torch.stack(matrices))

    @torch.no_grad()
    def step(self, rate: float, decay: float) -> None:
        gradient = torch.stack([matrix.grad for matrix in self.matrices if matrix.grad is not None])
        self.velocity.lerp_(gradient, 1 - self.momentum)
        update = orthogonalised(gradient.lerp_(self.velocity, self.momentum), self.dtype)
        for matrix, change in zip(self.matrices, update, strict=True):
            matrix.mul_(1 - rate * decay).sub_(change, alpha=rate)


def orthogonalised(matrices: Tensor, dtype: torch.dtype) -> Tensor:
    """Push every singular value of a batch of matrices, which are no taller than wide, towards 1."""
    update: Tensor = (matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)).to(dtype)
    for _ in range(4):  # quintic Newton-Schulz steps
        gram = update @ update.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        update = torch.baddbmm(update, polynomial, update, beta=3.4445)
    return update
