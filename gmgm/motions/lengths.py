"""The length of each motion in a batch whose shorter motions are padded with zeros."""

from collections.abc import Iterator, Sequence

import numpy as np

from gmgm.motions.layout import SAMPLES
from gmgm.motions.motions import Motions


def own_lengths(acceleration: np.ndarray) -> np.ndarray:
    """The samples of each of (motions, components, samples), without the whole blocks of `SAMPLES` zeros at its end."""
    samples = acceleration.shape[-1]
    lengths = np.full(len(acceleration), min(SAMPLES, samples))
    for start in range(SAMPLES, samples, SAMPLES):
        moving = acceleration[..., start : start + SAMPLES].any(axis=(1, 2))
        lengths[moving] = min(start + SAMPLES, samples)
    return lengths


def by_length(motions: Motions) -> Iterator[tuple[np.ndarray, Motions]]:
    """For each length, the rows that have it, and their motions without the padding."""
    lengths = own_lengths(motions.acceleration)
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        yield rows, Motions(motions.acceleration[rows, :, :length], motions.dt)


def one_by_one(motions: Motions) -> Iterator[Motions]:
    """Each motion alone, without its padding."""
    for motion, length in zip(motions.acceleration, own_lengths(motions.acceleration), strict=True):
        yield Motions(motion[None, :, :length], motions.dt)


def joined(batches: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays (motions, components, samples) as one, each padded with zeros to the longest."""
    samples = max(batch.shape[-1] for batch in batches)
    return np.concatenate([np.pad(batch, [(0, 0), (0, 0), (0, samples - batch.shape[-1])]) for batch in batches])
