"""Keller Jordan's Muon optimiser, for convolution kernels: momentum, made orthogonal.

PyTorch's own always multiplies in bfloat16, which on a processor without it takes twice as long as the rest of a step.
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95
_WEIGHT_DECAY = 0.05
_NEWTON_SCHULZ_STEPS, _NEWTON_SCHULZ_COEFFICIENTS = 5, (3.4445, -4.7750, 2.0315)


class Muon(torch.optim.Optimizer):
    def __init__(self, kernels: Iterable[Tensor], precision: torch.dtype) -> None:
        super().__init__(kernels, {"lr": 0.0})
        self._precision = precision

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for kernel in group["params"]:
            if kernel.grad is None:
                continue
            momentum = self.state[kernel].setdefault("momentum", torch.zeros_like(kernel))
            momentum.lerp_(kernel.grad, 1 - _MOMENTUM)
            direction = kernel.grad.lerp(momentum, _MOMENTUM).flatten(1)
            # Scaled to the size of AdamW's steps, so that the two can share a learning rate.
            rate = group["lr"] * 0.2 * math.sqrt(max(direction.shape))
            kernel.mul_(1 - group["lr"] * _WEIGHT_DECAY)
            kernel.sub_(_orthogonalised(direction.to(self._precision)).reshape(kernel.shape), alpha=rate)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """With the same singular vectors, and all singular values near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _NEWTON_SCHULZ_COEFFICIENTS
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = torch.addmm(matrix, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix
