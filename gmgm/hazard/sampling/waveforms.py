"""The last step of Algorithm 1: a waveform for each event, measured and then let go.

Events go to the model in blocks. A block's seed is stored with its events, so its waveforms can be had again.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from gmgm.errors import GmgmError, RangeWarning
from gmgm.hazard.job.conditions import SETTING, conditions_of, margins_in
from gmgm.hazard.job.models import ModelFiles, has_regression
from gmgm.hazard.job.quantities import is_logarithmic, measure_all
from gmgm.motions import Motions, WaveformModel
from gmgm.motions.lengths import by_length
from gmgm.structures import ShearBuilding

BLOCK = 512
CONTROL = "control:"  # begins the name of a catalogue's column that holds a measure's control variate
_CHECKED = 32  # waveforms of a block that are measured again, and as many of those asked for
_STEPWISE = re.compile(r"JMA(?!_raw)|Fp|ZCR|NMPM|D5-|Pulse")  # measures that the last digit of a sample can make jump


class OtherWaveformsError(GmgmError):
    """A model did not give again the waveforms that a catalogue describes. The message says what differs."""


def with_seeds(events: pd.DataFrame, stream: Sequence[int]) -> pd.DataFrame:
    """Add the column `seed`. Models share their seeds, which takes much sampling noise out of their differences."""
    seeds = np.random.default_rng(list(stream)).integers(2**63, size=-(-len(events) // BLOCK))
    return events.assign(seed=np.repeat(seeds, BLOCK)[: len(events)])


def fingerprints(motions: Motions) -> np.ndarray:
    """A number of order 1 that follows each motion's phases, which its amplitudes, set by its epsilons, do not."""
    samples = motions.acceleration.reshape(len(motions), -1)
    pattern = np.sin(np.arange(samples.shape[1], dtype=np.float64) ** 2).astype(samples.dtype)  # like white noise
    norm = np.sqrt(np.einsum("ms,ms->m", samples, samples))
    return np.asarray(np.einsum("ms,s->m", samples, pattern) / np.maximum(norm, 1e-30), np.float32)


@dataclass(frozen=True, eq=False)
class Measurer:
    """All that a worker needs to measure the events of one waveform model at one site."""

    model: WaveformModel
    vs30: float
    measures: tuple[str, ...]
    building: ShearBuilding | None
    component: str = "H1"
    files: ModelFiles | None = None  # of the model, if it is a saved one
    truncation: float | None = None  # of a GMM's amplitudes

    def __call__(self, events: pd.DataFrame) -> pd.DataFrame:
        """`events` with a column for each measure that it lacks. Those that it has are checked."""
        known = [name for name in self.measures if name in events]
        new = [name for name in self.measures if name not in events]
        columns = new if known else [*new, "fingerprint"]
        values = np.empty((len(events), len(columns)), np.float32)
        for rows in events.groupby("seed").indices.values():
            block = events.iloc[rows]
            motions = self.motions(block)
            values[rows, : len(new)] = self._measured(motions, new)
            if known:
                self.check(block, motions)
            else:
                values[rows, -1] = fingerprints(motions)
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            raise GmgmError(
                f"{columns[column]} is undefined for the waveform of Mw {events['mw'].iloc[row]:.2f} at "
                f"{events['rrup_km'].iloc[row]:.1f} km. Check that the model gives more than zeros there."
            )
        return pd.concat([events.reset_index(drop=True), pd.DataFrame(values, columns=columns)], axis=1)

    def again(self, block: pd.DataFrame, rows: np.ndarray) -> Motions:
        """The motions of some rows of a catalogue's block, checked."""
        if "fingerprint" in block and hasattr(self.model, "generate_some"):
            self.check(block.iloc[rows], motions := self.motions(block, rows))
            return motions
        self.check(block, motions := self.motions(block), rows[:_CHECKED])
        return Motions(motions.acceleration[rows], motions.dt)

    def motions(self, block: pd.DataFrame, rows: np.ndarray | None = None) -> Motions:
        """The step "Generate g <- G(z, y)", for a block or some rows of it. A joint model rejects inside."""
        # A worker may be another process. The run reports the share outside the valid range once, for all events.
        warnings.filterwarnings("ignore", category=RangeWarning, module=__name__)
        epsilon = block.filter(regex=r"^epsilon_\d+$").to_numpy(np.float64)
        steering: dict[str, Any] = {"epsilon": epsilon} if epsilon.size else {}
        scenarios = block["mw"].to_numpy(), block["rrup_km"].to_numpy(), np.full(len(block), self.vs30)
        seed, count = int(block["seed"].iloc[0]), len(block if rows is None else rows)
        if names := conditions_of(self.model):
            steering["conditions"] = {name: block[name].to_numpy() for name in names}
        if SETTING in block:
            from gmgm.models.matched import generate_matched

            margins = margins_in(block, self.truncation)
            motions = generate_matched(cast(Any, self.model), *scenarios, margins, seed=seed, rows=rows, **steering)
        elif rows is None:
            motions = self.model.generate(*scenarios, n=1, seed=seed, **steering)
        else:
            motions = cast(Any, self.model).generate_some(rows, *scenarios, seed=seed, **steering)
        if motions.acceleration.shape[:2] != (count, components := getattr(self.model, "components", 1)):
            raise GmgmError(
                f"The model gave an array of shape {motions.acceleration.shape} for {count} events. Hazard needs "
                f"one motion for each, of as many components as the model's `components` says ({components})."
            )
        return motions

    def _measured(self, motions: Motions, names: Sequence[str]) -> np.ndarray:
        if not has_regression(self.model):
            return measure_all(motions, names, self.building, self.component)
        values = np.empty((len(motions), len(names)))
        for rows, alike in by_length(motions):  # a short motion need not pay for the longest of its block
            values[rows] = measure_all(alike, names, self.building, self.component)
        return values

    def check(self, block: pd.DataFrame, motions: Motions, asked: Sequence[int] | np.ndarray = ()) -> None:
        """Refuse motions that are not those of a catalogue's block, by their fingerprints and by all its measures."""
        # The limits are loose enough for another processor's rounding, and far too tight for other random numbers.
        if "fingerprint" in block and (abs(fingerprints(motions) - block["fingerprint"]) > 0.02).any():
            raise OtherWaveformsError("their phases differ")
        rows = np.union1d(np.arange(min(len(block), _CHECKED)), np.asarray(asked, int))
        names = [name for name in self.measures if name in block]
        again = self._measured(Motions(motions.acceleration[rows], motions.dt), names)
        differs = ~np.isclose(again, block[names].to_numpy()[rows], 5e-3, [5e-3 * is_logarithmic(n) for n in names])
        for name, count in zip(names, differs.sum(axis=0), strict=True):
            if count > (1 + len(rows) / 8 if _STEPWISE.match(name) else 0):
                raise OtherWaveformsError(f"their {name} differs")
