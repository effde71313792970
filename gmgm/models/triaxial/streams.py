"""A random stream for each motion of a batch, behind the few methods of a NumPy generator that the networks call."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np


class MotionStreams:
    """The first axis of every draw runs over the motions, and each row comes from that motion's own stream."""

    def __init__(self, streams: Sequence[np.random.Generator]) -> None:
        self._streams = streams

    def take(self, rows: Sequence[int]) -> "MotionStreams":
        """The streams of some motions, which go on from where they stand."""
        return MotionStreams([self._streams[row] for row in rows])

    def as_generator(self) -> np.random.Generator:
        """Itself, for code that is written for one stream."""
        return cast(np.random.Generator, self)

    def standard_normal(self, size: tuple[int, ...], dtype: Any = np.float64) -> np.ndarray:
        return np.array([stream.standard_normal(size[1:], dtype) for stream in self._of(size)])

    def random(self, size: tuple[int, ...]) -> np.ndarray:
        return np.array([stream.random(size[1:]) for stream in self._of(size)])

    def uniform(self, low: float, high: float, size: tuple[int, ...]) -> np.ndarray:
        return low + (high - low) * self.random(size)

    def integers(self, high: int, size: tuple[int, int], dtype: Any) -> np.ndarray:
        """Rows of whole numbers below `high`, a power of two. Raw bits cost a fifth of NumPy's checked draw."""
        if high & (high - 1):
            raise ValueError(f"{high} is not a power of two.")
        words = -(-size[1] * np.dtype(dtype).itemsize // 8)
        raw = np.array([stream.bit_generator.random_raw(words) for stream in self._of(size)], "<u8")
        return np.asarray(raw.view(np.dtype(dtype).newbyteorder("<"))[:, : size[1]] & (high - 1))

    def _of(self, size: tuple[int, ...]) -> Sequence[np.random.Generator]:
        if size[0] != len(self._streams):
            raise ValueError(
                f"A draw of the shape {size} does not have a row for each of {len(self._streams)} motions."
            )
        return self._streams
