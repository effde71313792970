"""Work on a batch whose motions differ in length: each window's motions apart, and the results joined again.

One long motion pads a whole batch to five times its size. Torch's own slices would pass over all of that several times
for each window to give a gradient, so cutting and joining are written as each other's gradient.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


def by_window(windows: Tensor, work: Callable[..., tuple[Tensor, ...]], *motions: Tensor) -> tuple[Tensor, ...]:
    """`work(rows, samples, *motions)` for each length, joined in the first order and padded with zeros.

    It is given those rows of the `motions`, which may have more rows than `windows`, cut to that length.
    """
    lengths = windows.unique().tolist()
    groups = [torch.nonzero(windows == samples)[:, 0] for samples in lengths]
    parts = [_Cut.apply(each, groups, lengths) for each in motions]
    results = [work(*arguments) for arguments in zip(groups, lengths, *parts, strict=True)]
    if len(results) == 1:
        return results[0]
    return tuple(_Join.apply(groups, *each) for each in zip(*results, strict=True))


class _Cut(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, whole: Tensor, groups: list[Tensor], lengths: list[int]) -> tuple[Tensor, ...]:
        context.groups, context.shape = groups, whole.shape
        return _cut(whole, groups, lengths)

    @staticmethod
    def backward(context: Any, *slopes: Tensor) -> tuple[Tensor, None, None]:
        return _joined(slopes, context.groups, context.shape), None, None


class _Join(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, groups: list[Tensor], *parts: Tensor) -> Tensor:
        context.groups, context.lengths = groups, [part.shape[-1] for part in parts]
        return _joined(parts, groups, (sum(map(len, groups)), *parts[-1].shape[1:]))

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor | None, ...]:
        return None, *_cut(slopes, context.groups, context.lengths)


def _cut(whole: Tensor, groups: list[Tensor], lengths: list[int]) -> tuple[Tensor, ...]:
    pairs = zip(groups, lengths, strict=True)
    return tuple(whole[..., :samples].index_select(0, rows.to(whole.device)) for rows, samples in pairs)


def _joined(parts: tuple[Tensor, ...], groups: list[Tensor], shape: tuple[int, ...]) -> Tensor:
    whole = parts[0].new_zeros(shape)
    for rows, part in zip(groups, parts, strict=True):
        whole[rows, ..., : part.shape[-1]] = part
    return whole
