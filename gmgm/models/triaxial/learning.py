"""All that a triaxial generator learns from the records before the GAN's first step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional

from gmgm.amplitudes import fitting, medians, traits
from gmgm.amplitudes.durations import with_published_durations
from gmgm.amplitudes.observations import observations, own_rows
from gmgm.amplitudes.ridge import ridge
from gmgm.amplitudes.traits import DURATION, PERIODS, SPECTRUM, VERTICAL
from gmgm.files.rows import Rows, measure_rows
from gmgm.models.triaxial import course, measuring
from gmgm.models.triaxial.calibrated_generator import CalibratedGenerator
from gmgm.models.triaxial.discriminator import Recorders
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.models.triaxial.records import TrainingMotions, filtered, whole_windows
from gmgm.models.triaxial.synthesis import KNOTS, KNOTS_HZ, knot_means
from gmgm.models.triaxial.windows import by_window
from gmgm.motions.layout import DT
from gmgm.motions.tectonics import tectonics_of
from gmgm.stages import matching_grid
from gmgm.stages.fourier_prior import FourierPrior, fourier_levels

_ASSUMED_LOWEST_HZ = 0.1  # for a record that does not say
_LOWEST_JUDGED_HZ = 0.08  # a trace of 82 s says little below this
_RIDGE = 1.0
_MOST_TYPICAL = 4000  # records
_PART = 64


@dataclass(frozen=True)
class Recordings:
    """Training records: `motions` (records, 3, samples) in cm/s^2, their rows of `Prepared.records`, and a flatfile's
    table less the earthquakes held out."""

    motions: Rows
    records: pd.DataFrame
    flatfile: pd.DataFrame | None = None


@dataclass(frozen=True)
class Learnt:
    """The records as the GAN takes them, and what the card says of the regression.

    `own` marks the records that the regression's amplitudes stand for. `typical` are the rows from which scales and
    first guesses are taken: all of them, or a sample of a large dataset.
    """

    motions: TrainingMotions
    scenarios: Tensor
    values: Tensor
    observed: np.ndarray  # the same, with NaN where `values` holds a draw
    own: Tensor
    typical: np.ndarray
    summary: dict[str, Any]


def components_of(records: pd.DataFrame) -> int:
    """As many as enough records have."""
    pairs = records["horizontals"] == 2
    return 1 + int(pairs.sum() >= medians.FEWEST) + int((pairs & records["vertical"]).sum() >= medians.FEWEST)


@torch.no_grad()
def learn(generator: TriaxialGenerator, recordings: Recordings, rng: np.random.Generator) -> Learnt:
    records, components = recordings.records, components_of(recordings.records)
    generator.component_count.fill_(components)
    has, lowest_hz, lengths = _instruments(records, components)
    measured, leads = _measured(recordings.motions, records, components, generator)
    pga = torch.from_numpy(np.exp(measured[:, 0])).float()
    seen = observations(records, measured, recordings.flatfile)
    if recordings.flatfile is not None:
        seen = with_published_durations(seen, measured, recordings.flatfile)
    fit = fitting.fit(generator.regression, seen, rng)

    # A record's labels are its own trace's. Its gaps are drawn, and the discriminator is kept from seeing those.
    own, drawn = traits.to_normal(torch.from_numpy(measured)).numpy(), fit.drawn[seen.of_dataset]
    drawn += (own - drawn)[:, :1] * generator.scales.numpy()
    values = torch.from_numpy(np.where(np.isnan(own), drawn, own)).float()
    scenarios = torch.tensor(records[["mw", "rrup", "vs30"]].to_numpy(np.float32))
    labels = generator.fit_label_scale(generator.labels(scenarios, values))

    tectonics = tectonics_of(records) if seen.tectonics is None else seen.tectonics[seen.of_dataset]
    durations = values[:, DURATION].exp()
    windows = generator.windows_of_records(leads, durations, torch.from_numpy(tectonics))
    judged_hz = torch.tensor(lowest_hz).clamp(min=_LOWEST_JUDGED_HZ)
    recorders = Recorders(lengths, judged_hz, torch.tensor(has).float(), windows, leads)
    motions = TrainingMotions(recordings.motions, generator, recorders, torch.tensor(lowest_hz), pga, durations)
    typical = np.sort(np.random.default_rng(0).permutation(len(records))[:_MOST_TYPICAL])
    _fit_levels(generator, _knot_powers(motions, typical), labels[typical], lowest_hz[typical], has[typical])
    if isinstance(generator, CalibratedGenerator):
        generator.fourier.keep(*fourier_priors(motions, typical, has[typical]))
    is_own = torch.from_numpy(own_rows(tectonics))
    if generator.joint:
        generator.head.fit(scenarios[is_own])
    return Learnt(motions, scenarios, values, own, is_own, typical, fit.summary)


@torch.no_grad()
def measured_values(generator: TriaxialGenerator, motions: Rows, records: pd.DataFrame) -> np.ndarray:
    """The traits of records in their normal form, NaN where a record cannot give one."""
    return traits.to_normal(torch.from_numpy(_measured(motions, records, generator.components, generator)[0])).numpy()


def _instruments(records: pd.DataFrame, components: int) -> tuple[np.ndarray, np.ndarray, Tensor]:
    """Whether each record has a second horizontal and a vertical, its lowest usable frequency, and its length."""
    has = np.column_stack([(records["horizontals"] == 2) & (components > 1), records["vertical"] & (components > 2)])
    lowest_hz = records["lowest_usable_hz"].fillna(_ASSUMED_LOWEST_HZ).to_numpy(np.float32)
    return has, lowest_hz, torch.tensor(records["length"].to_numpy())


def _measured(
    recorded: Rows, records: pd.DataFrame, components: int, generator: TriaxialGenerator
) -> tuple[np.ndarray, Tensor]:
    """The traits of each whole record, and the seconds from its onset to 5% of its energy."""
    has, lowest, lengths = _instruments(records, components)
    lowest_hz, paired = torch.tensor(lowest), has[:, 0].copy()

    def measure(part: np.ndarray, numbers: slice) -> np.ndarray:
        def in_window(rows: Tensor, samples: int) -> tuple[Tensor]:
            motions = functional.pad(torch.from_numpy(part)[rows], (0, samples - part.shape[2]))
            motions = filtered(motions, lowest_hz[numbers][rows], generator.post_processing)
            pairs, values = torch.from_numpy(paired[numbers])[rows], torch.empty(len(rows), traits.TRAITS)
            for is_pair in pairs.unique().tolist():
                values[pairs == is_pair] = measuring.measure_traits(motions[pairs == is_pair], is_pair)
            return (torch.column_stack([values, course.phases_of(motions)[:, 0]]),)

        return by_window(whole_windows(lengths[numbers]), in_window)[0].numpy()

    about = [repr(generator.post_processing), lowest_hz.tolist(), paired.tolist()]
    values = measure_rows(recorded, measure, ["traits", *about])
    measured, unusable = values[:, :-1].astype(np.float64), np.outer(lowest, PERIODS) > 1.001
    measured[:, SPECTRUM][unusable] = np.nan
    measured[:, VERTICAL][unusable | ~has[:, 1:]] = np.nan
    return measured, torch.from_numpy(values[:, -1].copy())


def fourier_priors(motions: TrainingMotions, rows: np.ndarray, has: np.ndarray) -> tuple[FourierPrior, FourierPrior]:
    """The matching's priors, of the horizontals and of the vertical. With too few verticals, the first serves both."""
    levels = np.empty((2, len(rows), len(matching_grid.KNOTS_HZ)))
    windows = motions.recorders.windows.numpy()[rows]
    for samples in np.unique(windows):
        alike = np.flatnonzero(windows == samples)
        for part in np.array_split(alike, -(-len(alike) // _PART)):
            read = motions.read(rows[part]).numpy()
            levels[:, part] = fourier_levels(read[:, :2]), fourier_levels(read[:, 2:])
    levels[:, motions.lowest_hz.numpy()[rows, None] > 1.001 * matching_grid.KNOTS_HZ] = np.nan
    horizontal, verticals = FourierPrior.fit(levels[0]), levels[1, has[:, 1]]
    return horizontal, FourierPrior.fit(verticals) if len(verticals) >= medians.FEWEST else horizontal


def _knot_powers(motions: TrainingMotions, rows: np.ndarray) -> np.ndarray:
    """(records, 3, knots): the squared Fourier amplitude about each knot."""
    powers = []
    for part in np.array_split(rows, -(-len(rows) // _PART)):
        read = motions.read(part)
        means = torch.from_numpy(knot_means(read.shape[2])).float()
        powers.append((DT * torch.fft.rfft(read)).abs().square() @ means)
    return torch.cat(powers).numpy()


def _fit_levels(
    generator: TriaxialGenerator, power: np.ndarray, labels: Tensor, lowest_hz: np.ndarray, has: np.ndarray
) -> None:
    """A linear guess at the Fourier amplitude from the labels, so that training starts near the answer."""
    power = np.concatenate([power[:, :2].sum(axis=1) / (1 + has[:, :1]), power[:, 2]], axis=1)
    usable = np.tile(lowest_hz[:, None] <= 1.001 * KNOTS_HZ, 2) & np.repeat(has | [True, False], KNOTS, axis=1)

    # Random vibration theory's, to which the records add what they can.
    asked = generator.asked(labels)
    spectra = torch.cat([asked[:, SPECTRUM], asked[:, SPECTRUM] + asked[:, VERTICAL]], dim=1)
    theory = (spectra @ generator.to_knots[SPECTRUM.start :] + 0.25 * asked[:, [DURATION]]).numpy()
    theory += np.tile(-1.9 - 0.5 * np.log(KNOTS_HZ), 2)
    x = np.column_stack([np.ones(len(labels)), labels.numpy()])
    slopes = ridge(x, theory, 1e-3)
    excess = 0.5 * np.log(power + 1e-30) - x @ slopes
    for knot, rows in enumerate(usable.T):
        slopes[:, knot] += ridge(x[rows], excess[rows, knot], _RIDGE)
    generator.level_slopes.copy_(torch.from_numpy(slopes).float())
