"""Whatever can be evaluated, behind one interface: a trained model, any other waveform model, or stored waveforms."""

import warnings
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np
import pandas as pd

from gmgm.datasets import SCENARIO
from gmgm.errors import InputError, RangeWarning
from gmgm.models.card import Card
from gmgm.models.model import Model, follows_scenarios, like_records, samples_of
from gmgm.motions import Motions, ValidRange, WaveformModel
from gmgm.motions.layout import DT, PAD, SAMPLES

_ONSET_ENERGY = 1e-4  # the share of the horizontals' energy by which a motion has begun


class Entrant(ABC):
    """Motions of `components` by `samples` at 100 Hz, in cm/s^2, that begin where a prepared record does."""

    name: str
    title: str
    components: int
    samples: int
    valid_range: ValidRange | None = None
    card: Card | None = None
    paired: bool = True  # whether a motion follows its record's scenario
    caution: str = ""

    def draws(self, records: pd.DataFrame, wanted: int) -> np.ndarray:
        """How many motions it has for each record, up to `wanted`."""
        return np.full(len(records), wanted)

    @abstractmethod
    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        """One for each record."""


class Trained(Entrant):
    def __init__(self, name: str, model: Model) -> None:
        self.name, self.title, self.model, self.card = name, model.card.title, model, model.card
        self.components, self.samples = model.components, samples_of(model)
        self.valid_range, self.paired = model.valid_range, follows_scenarios(model)

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        return like_records(self.model, records, seed).acceleration


class Foreign(Entrant):
    """A `WaveformModel` of any time step and length. It is asked for every scenario, in its valid range or not."""

    def __init__(self, name: str, model: WaveformModel) -> None:
        self.name, self.title, self.model, self.valid_range = name, type(model).__name__, model, model.valid_range
        limits = model.valid_range
        # The largest and farthest earthquake lasts longest.
        longest = self._generate(
            np.array([[min(limits.mw[1], 8), min(limits.rrup[1], 200), max(limits.vs30[0], 150)]]), 0
        )
        _, self.components, samples = longest.acceleration.shape
        self.samples = samples_at_100_hz(samples * longest.dt)
        if self.components > 3:
            raise InputError(
                f"{name} gives {self.components} components. Give one horizontal, two, or two and the vertical."
            )

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        made = self._generate(records[SCENARIO].to_numpy(), seed)
        return np.array([aligned(motion, made.dt, self.samples) for motion in made.acceleration])

    def _generate(self, scenarios: np.ndarray, seed: int) -> Motions:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RangeWarning)  # the evaluation gives the share once
            made = self.model.generate(scenarios[:, 0], scenarios[:, 1], scenarios[:, 2], n=1, seed=seed)
        if not isinstance(made, Motions) or len(made) != len(scenarios):
            raise InputError(f"{self.name} did not give a motion for each scenario. Return gmgm.Motions from generate.")
        if not (np.isfinite(made.acceleration).all() and made.acceleration.any(axis=2).all()):
            raise InputError(f"{self.name} gave a trace that is all zeros, or not finite. Correct its generate.")
        return made


def samples_at_100_hz(seconds: float) -> int:
    """The length at which motions of this duration are compared with records."""
    return int(np.clip(round(seconds / DT), 4 * PAD, SAMPLES))


def aligned(motion: np.ndarray, dt: float, samples: int) -> np.ndarray:
    """A motion (components, samples) at 100 Hz, moved to begin where a prepared record does, and cut or padded."""
    if (ratio := Fraction(dt / DT).limit_denominator(1000)) != 1:
        from scipy.signal import resample_poly

        motion = resample_poly(motion, ratio.numerator, ratio.denominator, axis=1)
    energy = np.cumsum(np.square(motion[:2], dtype=np.float64).sum(axis=0))
    onset = int(np.searchsorted(energy, _ONSET_ENERGY * energy[-1]))
    out, lead = np.zeros((len(motion), samples), np.float32), max(PAD - onset, 0)
    kept = motion[:, max(onset - PAD, 0) :][:, : samples - lead]
    out[:, lead : lead + kept.shape[1]] = kept
    return out
