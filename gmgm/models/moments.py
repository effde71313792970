"""Hold the moments of generated motions to the records', for every value of the labels and not only on average.

The gap between the two is regressed on the labels. The generator is then pulled against the gap that the regression
expects for each of its motions. With the constant term alone, errors near a fault could cancel errors far from it.
"""

import torch
from torch import Tensor, distributed, nn

_LABEL_WEIGHT = 0.5  # of the squared slope on each direction of the labels, beside the squared mean gap
_RIDGE = 0.2  # on the labels' variances, so that directions in which they hardly vary count for little
_FARTHEST = 3.0  # standard deviations
# Batches in the running estimate. One alone is too noisy, and with twenty the generator overshoots and swings about.
_MEMORY = 5


class MomentGap(nn.Module):
    """`labels` are the records', and `moments` is how many each motion has."""

    centre: Tensor
    whitening: Tensor
    slopes: Tensor

    def __init__(self, labels: Tensor, moments: int) -> None:
        super().__init__()
        variances, axes = torch.linalg.eigh(torch.cov(labels.T.double()))
        # The symmetric root, since the signs of the axes may differ on the machine that resumes a run.
        self.register_buffer("whitening", ((axes * (variances + _RIDGE).rsqrt()) @ axes.T).float())
        self.register_buffer("centre", labels.mean(dim=0))
        self.register_buffer("slopes", torch.zeros(1 + labels.shape[1], moments))

    def forward(self, made: Tensor, made_labels: Tensor, real: Tensor, real_labels: Tensor) -> Tensor:
        """The squared size of the gap's regression, without the bias of a small batch. Only `made` gets a gradient.

        Rows that share their labels make the estimate far less noisy, but they need not.
        """
        with torch.autocast(made.device.type, enabled=False):
            made, real = made.float(), real.float()
            of_made, of_real = self._terms(made_labels), self._terms(real_labels)
            total = of_made.T @ made.detach() - of_real.T @ real

            def expected(terms: Tensor) -> Tensor:
                """The gap for each row, of which that row itself has no part."""
                own = [(terms * each).sum(dim=1, keepdim=True) for each in (of_made, of_real)]
                others = (terms @ total - own[0] * made.detach() + own[1] * real) / max(len(made) - 1, 1)
                return torch.lerp(terms @ self.slopes, others, 1 / _MEMORY)

            pull = (expected(of_made) * made).sum(dim=1).mean()
            size = pull.detach() - (expected(of_real) * real).sum(dim=1).mean()
            self._remember(total / len(made))
            return size + 2 * (pull - pull.detach())

    def _remember(self, slopes: Tensor) -> None:
        """A checkpoint holds the state of one process, so all keep the same."""
        if distributed.is_available() and distributed.is_initialized():
            distributed.all_reduce(slopes)
            slopes /= distributed.get_world_size()
        self.slopes.lerp_(slopes, 1 / _MEMORY)

    def _terms(self, labels: Tensor) -> Tensor:
        whitened = ((labels.detach().float() - self.centre) @ self.whitening).clamp(-_FARTHEST, _FARTHEST)
        return torch.column_stack([torch.ones_like(whitened[:, 0]), _LABEL_WEIGHT**0.5 * whitened])
