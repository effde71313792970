"""What a stage is, and what it is told about the motions that it receives."""

import zlib
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gmgm.errors import InputError
from gmgm.motions import Motions


@dataclass(frozen=True, eq=False)
class Events:
    """The earthquake and the site of each motion in a batch. Every field has one value for each motion.

    Attributes
    ----------
    mw, rrup, vs30
        The moment magnitude, the rupture distance in km, and Vs30 in m/s.
    tectonics
        Positions in `gmgm.motions.tectonics.TECTONICS`.
    seed, row
        The seed of the call that made the motion, and the motion's place in that call. Together they name its random
        numbers, whichever other motions are made beside it.
    ln_held, covered, ln_vertical
        As in `gmgm.amplitudes.drawing.Asked`: the peaks and the spectrum that were asked of the motion, if any were.
    """

    mw: np.ndarray
    rrup: np.ndarray
    vs30: np.ndarray
    tectonics: np.ndarray
    seed: np.ndarray
    row: np.ndarray
    ln_held: np.ndarray | None = None
    covered: np.ndarray | None = None
    ln_vertical: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.mw)

    def take(self, rows: slice | np.ndarray) -> "Events":
        """The events at `rows`."""
        taken = {name: values[rows] for name, values in vars(self).items() if values is not None}
        return Events(**taken)

    def streams(self, purpose: str) -> list[np.random.Generator]:
        """A random stream for each motion. Each `purpose`, such as "orientation", has streams of its own."""
        key = zlib.crc32(purpose.encode())
        names = zip(self.seed.tolist(), self.row.tolist(), strict=True)
        return [np.random.default_rng([seed, row, key]) for seed, row in names]


class Stage(Protocol):
    """A step that changes motions, such as a rotation or a soil column.

    What a stage does to one motion must not depend on the other motions of the batch, because a result makes single
    motions again. It keeps the batch's number of samples, draws any random numbers from `events.streams`, and can be
    pickled for a worker.
    """

    def __call__(self, motions: Motions, events: Events) -> Motions:
        """A motion for each one given, in the same order. `dataclasses.replace` keeps lengths and by-products."""
        ...


def is_by_fault(orientation: str | None) -> bool:
    """Whether the user's `orientation` asks for components normal and parallel to the fault."""
    name = "random" if orientation is None else str(orientation).strip().lower()
    if name not in ("random", "fault"):
        raise InputError(f"orientation is '{orientation}'. Give 'fault', or 'random', which is the default.")
    return name == "fault"
