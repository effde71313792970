"""Whatever can be evaluated, behind one interface: a trained model, any other waveform model, or stored waveforms."""

import warnings
from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np
import pandas as pd

from gmgm.datasets import SCENARIO
from gmgm.errors import InputError, RangeWarning
from gmgm.experiments.evaluation.band import band_values
from gmgm.models.card import Card
from gmgm.models.matched import MatchedModel
from gmgm.models.model import Model, follows_scenarios, like_records, samples_of
from gmgm.motions import Motions, ValidRange, WaveformModel
from gmgm.motions.layout import DT, PAD, SAMPLES

_ONSET_ENERGY = 1e-4  # the share of the horizontals' energy by which a motion has begun
LONGEST = 8 * SAMPLES  # of a motion that is compared


class Entrant(ABC):
    """Motions of `components` by `samples` at 100 Hz, in cm/s^2, that begin where a prepared record does."""

    name: str
    title: str
    components: int
    samples: int
    valid_range: ValidRange | None = None
    card: Card | None = None
    paired: bool = True  # whether a motion follows its record's scenario
    baseline: bool = False  # whether it is only shown beside the ranking
    amplitudes: str = "own"  # or the name of the GMM that sets them
    warning: str = ""

    def draws(self, records: pd.DataFrame, wanted: int) -> np.ndarray:
        """How many motions it has for each record, up to `wanted`."""
        return np.full(len(records), wanted)

    @abstractmethod
    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        """One for each record."""

    def checked_motions(self, records: pd.DataFrame, draw: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """`motions`, and the `band_values` of each as it was made, before it was resampled, moved or cut."""
        motions = self.motions(records, draw, seed)
        return motions, band_values(Motions(motions, DT), motions)


class Trained(Entrant):
    """A model of gmgm's, with its own amplitudes."""

    def __init__(self, name: str, model: Model) -> None:
        self.name, self.title, self.model, self.card = name, model.card.title, model, model.card
        self.components, self.samples = model.components, samples_of(model)
        self.valid_range, self.paired = model.valid_range, follows_scenarios(model)

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        return like_records(self.model, records, seed).acceleration


class UnderGmm(Entrant):
    """A model of gmgm's, with the amplitudes of a ground-motion model."""

    def __init__(self, name: str, model: Model, matched: MatchedModel) -> None:
        self.name, self.model, self.matched, self.card = name, model, matched, model.card
        self.title, self.amplitudes = f"{self.card.title}, under {matched.gmm.label}", matched.gmm.name
        self.components, self.samples = model.components, samples_of(model)
        self.valid_range = matched.valid_range

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        mw, rrup, vs30 = records[SCENARIO].to_numpy().T
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RangeWarning)  # the evaluation gives the share once
            return self.matched.generate(mw, rrup, vs30, seed=seed).acceleration


class Foreign(Entrant):
    """A `WaveformModel` of any time step and length. It is asked for every scenario, in its valid range or not."""

    def __init__(self, name: str, model: WaveformModel) -> None:
        self.name, self.title, self.model, self.valid_range = name, type(model).__name__, model, model.valid_range
        limits = model.valid_range
        # The largest and farthest earthquake lasts longest.
        scenario = min(limits.mw[1], max(limits.mw[0], 8)), min(limits.rrup[1], 200), max(limits.vs30[0], 150)
        longest = self._generate(np.array([scenario]), 0)
        _, self.components, samples = longest.acceleration.shape
        self.samples = samples_at_100_hz(samples * longest.dt)
        if self.components > 3:
            raise InputError(
                f"{name} gives {self.components} components. Give one horizontal, two, or two and the vertical."
            )

    def motions(self, records: pd.DataFrame, draw: int, seed: int) -> np.ndarray:
        return self._aligned(self._generate(records[SCENARIO].to_numpy(), seed))

    def checked_motions(self, records: pd.DataFrame, draw: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        made = self._generate(records[SCENARIO].to_numpy(), seed)
        motions = self._aligned(made)
        return motions, band_values(made, motions)

    def _aligned(self, made: Motions) -> np.ndarray:
        if made.acceleration.shape[1] != self.components:
            raise InputError(f"{self.name} gave {self.components} components, and then another number. Keep to one.")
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
    samples = max(round(seconds / DT), 4 * PAD)
    return samples if samples <= SAMPLES else min(-(-samples // SAMPLES) * SAMPLES, LONGEST)


def aligned(motion: np.ndarray, dt: float, samples: int) -> np.ndarray:
    """A motion (components, samples) at 100 Hz, moved to begin where a prepared record does, and cut or padded."""
    ratio = Fraction(dt / DT).limit_denominator(1000)
    if ratio != 1:
        from scipy.signal import resample_poly

        motion = resample_poly(motion, ratio.numerator, ratio.denominator, axis=1)
    energy = np.cumsum(np.square(motion[:2], dtype=np.float64).sum(axis=0))
    onset = int(np.searchsorted(energy, _ONSET_ENERGY * energy[-1]))
    out, lead = np.zeros((len(motion), samples), np.float32), max(PAD - onset, 0)
    kept = motion[:, max(onset - PAD, 0) :][:, : samples - lead]
    out[:, lead : lead + kept.shape[1]] = kept
    return out
