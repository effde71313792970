"""Which of a catalogue's motions to analyse: a sample with known, unequal chances, blind to the structure."""

from collections.abc import Sequence

import numpy as np

from gmgm.hazard.exports.intensity import number_reaching


def sizes(weights: np.ndarray, indices: Sequence[tuple[float, np.ndarray]], rare: float, common: float) -> np.ndarray:
    """Numbers to which the motions' chances of being chosen are in proportion.

    A motion's weight over the mean number of events that reach its intensity puts as many motions into each decade of
    the hazard curve. That holds between the mean numbers `rare` and `common`, and thins out beyond them. `indices` are
    several intensities with their shares, so that a motion which is strong in any of them has a fair chance.
    """
    total = np.zeros(len(weights))
    for share, index in indices:
        number = number_reaching(index, weights)
        total += share / ((number + rare) * np.sqrt(1 + number / common))
    return weights * total


def chances(sizes: np.ndarray, count: int) -> np.ndarray:
    """Chances that sum to `count`, in proportion to `sizes` but for those that are certain."""
    falling = np.sort(sizes)[::-1]
    rest = np.cumsum(falling[::-1])[::-1][:count]
    scales = (count - np.arange(count)) / rest  # if the 0, 1, 2... largest are certain
    return np.minimum(sizes * scales[np.argmax(scales * falling[:count] <= 1)], 1)


def draw(chance: np.ndarray, index: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rows drawn systematically in order of falling `index`, each with its chance and none twice."""
    order = np.argsort(-index, kind="stable")
    certain = chance[order] > 1 - 1e-9
    others = order[~certain & (chance[order] > 0)]
    running = np.cumsum(chance[others])
    marks = np.arange(round(chance.sum()) - certain.sum()) + rng.random()
    drawn = others[np.searchsorted(running, marks).clip(max=len(others) - 1)]
    return order[certain | np.isin(order, drawn)]


def add_batch(
    size: np.ndarray, index: np.ndarray, before: np.ndarray, taken: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`count` rows that are not `taken`, and every row's chance of being in this batch or, as `before`, an earlier."""
    chance = chances(np.where(taken, 0, size), count)
    drawn = draw(chance, index, rng)
    # The rows already taken get the chance that they would have had in this batch.
    uncertain = (chance < 1) & ~taken
    scale = chance[uncertain].sum() / size[uncertain].sum() if uncertain.any() else np.inf
    chance = np.where(taken, np.minimum(scale * size, 1), chance)
    return drawn, before + (1 - before) * chance
