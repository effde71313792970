"""Batches of motions that differ in length, and are padded with zeros to the longest."""

from collections.abc import Iterator, Sequence

import numpy as np

from gmgm.motions.motions import Motions


def by_length(motions: Motions) -> Iterator[tuple[np.ndarray, Motions]]:
    """For each length, the rows that have it, and their motions without the padding."""
    for length in np.unique(motions.lengths):
        rows = np.flatnonzero(motions.lengths == length)
        yield rows, _cut(motions, slice(None) if len(rows) == len(motions) else rows, length)


def one_by_one(motions: Motions) -> Iterator[Motions]:
    """Each motion alone, without its padding."""
    for row, length in enumerate(motions.lengths):
        yield _cut(motions, slice(row, row + 1), length)


def joined(batches: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays (motions, components, samples) as one, each padded with zeros to the longest."""
    samples = max(batch.shape[-1] for batch in batches)
    return np.concatenate([np.pad(batch, [(0, 0), (0, 0), (0, samples - batch.shape[-1])]) for batch in batches])


def concatenated(batches: Sequence[Motions]) -> Motions:
    """Batches of one time step as one, with their lengths and the by-products that all of them have."""
    lengths = np.concatenate([batch.lengths for batch in batches])
    names = [name for name in batches[0].byproducts if all(name in batch.byproducts for batch in batches)]
    byproducts = {name: np.concatenate([batch.byproducts[name] for batch in batches]) for name in names}
    return Motions(joined([batch.acceleration for batch in batches]), batches[0].dt, lengths, byproducts)


def _cut(motions: Motions, rows: slice | np.ndarray, samples: int) -> Motions:
    byproducts = {name: values[rows] for name, values in motions.byproducts.items()}
    return Motions(motions.acceleration[rows, :, :samples], motions.dt, motions.lengths[rows], byproducts)
