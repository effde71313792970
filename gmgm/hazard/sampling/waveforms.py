"""The last step of Algorithm 1: a waveform for each event, measured and then let go.

Events go to the model in blocks. A block's seed is stored with its events, so its waveforms can be had again.
"""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gmgm.amplitudes.request import Request
from gmgm.errors import GmgmError, RangeWarning
from gmgm.hazard.job.conditions import margins_in
from gmgm.hazard.job.models import ModelFiles
from gmgm.hazard.job.quantities import is_logarithmic, is_response, measure_all
from gmgm.hazard.sampling.importance import epsilons_in
from gmgm.models import user_network
from gmgm.models.chain import Chain
from gmgm.motions import Motions
from gmgm.motions.lengths import by_length
from gmgm.stages import Events, Stage
from gmgm.structures import ShearBuilding

BLOCK = 512
ROCK = "rock:"  # begins the name of a catalogue's column that holds a measure of the motion before the job's stages
_CHECKED = 32  # waveforms of a block that are measured again, and as many of those asked for
_STEPWISE = re.compile(
    r"JMA(?!_raw)|Fp|ZCR|NMPM|D5-|Pulse|Tp|CAV5"
)  # measures that the last digit of a sample can make jump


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
    """All that a worker needs to measure the events of one waveform branch at one site.

    Attributes
    ----------
    chain, stages
        The chain of the branch's model, and the stages that the job adds to it.
    vs30
        The site's, in m/s.
    measures, building, component
        What to measure, and on which component unless a name has its own.
    files
        Those of the model, if it is a saved one.
    truncation
        Of a GMM's amplitudes, in standard deviations.
    turning
        Those of the stages that keep the amplitudes, as a rotation does.
    """

    chain: Chain
    stages: tuple[Stage, ...]
    vs30: float
    measures: tuple[str, ...]
    building: ShearBuilding | None
    component: str = "H1"
    files: ModelFiles | None = None
    truncation: float | None = None
    turning: tuple[Stage, ...] = ()

    @property
    def changes_amplitudes(self) -> bool:
        """Whether any stage does. The motions are then also measured as they would be without such stages."""
        return len(self.turning) < len(self.stages)

    def __call__(self, events: pd.DataFrame) -> pd.DataFrame:
        """`events` with a column for each measure and by-product that it lacks. Those that it has are checked."""
        events = events.reset_index(drop=True)
        new = [name for name in self.measures if name not in events]
        parts = [self._new_columns(block, new) for _, block in events.groupby("seed")]
        if not parts:
            columns = new if len(new) < len(self.measures) else [*new, "fingerprint"]
            parts = [pd.DataFrame(columns=columns)]
        return events.join(pd.concat(parts).astype(np.float32))

    def request(self, block: pd.DataFrame, seed: int | None = None) -> Request:
        """What the chain is asked for, from the columns of a catalogue's block."""
        conditions = block[list(self.chain.abilities.conditions)].to_numpy(np.float64)
        scenarios = np.column_stack([block["mw"], block["rrup_km"], np.full(len(block), self.vs30), conditions])
        epsilon = epsilons_in(block)
        seed = int(block["seed"].iloc[0]) if seed is None else seed
        return Request(scenarios, seed, epsilon if epsilon.size else None, margins_in(block, self.truncation))

    def motions(self, block: pd.DataFrame, rows: np.ndarray | None = None) -> Motions:
        """The step "Generate g <- G(z, y)", for a block or some rows of it. A joint model rejects inside."""
        # A worker may be another process. The run reports the share outside the valid range once, for all events.
        warnings.filterwarnings("ignore", category=RangeWarning, module=user_network.__name__)
        return self.chain.then(*self.stages).make(self.request(block), rows)

    def again(self, block: pd.DataFrame, rows: np.ndarray) -> Motions:
        """The motions of some rows of a catalogue's block, checked."""
        if "fingerprint" in block and self.chain.abilities.makes_rows:
            motions = self.motions(block, rows)
            self.check(block.iloc[rows], motions)
            return motions
        motions = self.motions(block)
        self.check(block, motions, rows[:_CHECKED])
        return motions.take(rows)

    def _new_columns(self, block: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        making = self
        if self.changes_amplitudes:
            of_ground = [name for name in dict.fromkeys([*names, "PGA"]) if not is_response(name)]
            making = replace(self, stages=(_MeasuredFirst(self, of_ground), *self.stages))
        motions = making.motions(block)
        columns = dict(zip(names, self._measured(motions, names).T, strict=True))
        if len(names) < len(self.measures):
            self.check(block, motions)
        else:
            columns["fingerprint"] = fingerprints(motions)
        for name, values in columns.items():
            if not np.isfinite(values).all():
                event = block.iloc[np.isfinite(values).argmin()]
                raise GmgmError(
                    f"{name} is undefined for the waveform of Mw {event['mw']:.2f} at {event['rrup_km']:.1f} km. "
                    "Check that the model gives more than zeros there."
                )
        byproducts = {name: values for name, values in motions.byproducts.items() if name not in (*block, *columns)}
        return pd.DataFrame(columns | byproducts, index=block.index)

    def _measured(self, motions: Motions, names: Sequence[str]) -> np.ndarray:
        values = np.empty((len(motions), len(names)))
        for rows, alike in by_length(motions) if names else ():  # a short motion need not pay for the longest
            values[rows] = measure_all(alike, names, self.building, self.component)
        return values

    def check(self, block: pd.DataFrame, motions: Motions, asked: Sequence[int] | np.ndarray = ()) -> None:
        """Refuse motions that are not those of a catalogue's block, by their fingerprints and by all its measures."""
        # The limits are loose enough for another processor's rounding, and far too tight for other random numbers.
        if "fingerprint" in block and (abs(fingerprints(motions) - block["fingerprint"]) > 0.02).any():
            raise OtherWaveformsError("their phases differ")
        rows = np.union1d(np.arange(min(len(block), _CHECKED)), np.asarray(asked, int))
        names = [name for name in self.measures if name in block]
        again = self._measured(motions.take(rows), names)
        differs = ~np.isclose(again, block[names].to_numpy()[rows], 5e-3, [5e-3 * is_logarithmic(n) for n in names])
        for name, count in zip(names, differs.sum(axis=0), strict=True):
            if count > (1 + len(rows) / 8 if _STEPWISE.match(name) else 0):
                raise OtherWaveformsError(f"their {name} differs")


@dataclass(frozen=True, eq=False)
class _MeasuredFirst:
    """A stage that only notes some measures of the motions, before other stages change them."""

    measurer: Measurer
    names: Sequence[str]

    def __call__(self, motions: Motions, events: Events) -> Motions:
        turned = motions
        for stage in self.measurer.turning:  # so that H1 means the same on rock as at the surface
            turned = stage(turned, events)
        values = self.measurer._measured(turned, self.names)
        noted = {ROCK + name: column for name, column in zip(self.names, values.T, strict=True)}
        return replace(motions, byproducts={**motions.byproducts, **noted})
