"""The training loop that the recipe and fine-tuning share."""

import torch
from torch import nn

from pipeline.training.architecture import Network
from pipeline.training.loss import Example, training_loss


class Trainer:
    """Muon for the inner convolutions and AdamW for the rest."""

    def __init__(self, network: Network, learning_rate: float) -> None:
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self._learning_rate = learning_rate
        inner = [
            module.weight
            for module in network.modules()
            if isinstance(module, nn.Conv2d) and module not in (network.stem, network.maps)
        ]
        # Muon takes matrices only; these share their memory with the kernels.
        self._matrices = {kernel: nn.Parameter(_as_matrix(kernel.data)) for kernel in inner}
        rest = [parameter for parameter in network.parameters() if parameter not in self._matrices]
        self.optimisers = [
            torch.optim.Muon(self._matrices.values(), weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0.01),
        ]
        # Without hardware for it, bfloat16 is many times slower than float32.
        self._bfloat16 = bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())

    def step(self, examples: list[Example], step: int, steps: int) -> float:
        """Returns the loss. The rate warms up, holds, and falls to zero over the last 60 % of the steps."""
        share_of_rate = min((step + 1) / 40, 1.0, (steps - step) / (0.6 * steps))
        # From here on the network learns with the fixed statistics that it will be used with, not each batch's own.
        self.network.train(step < 0.6 * steps)
        self.network.zero_grad()
        loss = training_loss(self.network, examples, bfloat16=self._bfloat16)
        loss.backward()
        nn.utils.clip_grad_norm_(self.network.parameters(), 3.0)
        for kernel, matrix in self._matrices.items():
            assert kernel.grad is not None
            matrix.grad = _as_matrix(kernel.grad)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = self._learning_rate * share_of_rate
            optimiser.step()
        return loss.item()


def _as_matrix(kernel: torch.Tensor) -> torch.Tensor:
    return kernel.permute(0, 2, 3, 1).view(len(kernel), -1)
