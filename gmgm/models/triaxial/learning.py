"""All that a triaxial generator learns from the records before the GAN's first step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from gmgm.amplitudes import fitting, medians, traits
from gmgm.amplitudes.observations import observations
from gmgm.amplitudes.traits import DURATION, PERIODS, SPECTRUM, VERTICAL
from gmgm.models.networks import in_parts
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.discriminator import Recorders
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.models.triaxial.synthesis import KNOTS, KNOTS_HZ, knot_means
from gmgm.motions.filters import zero_phase_gain
from gmgm.motions.layout import DT, SAMPLES

_ASSUMED_LOWEST_HZ = 0.1  # for a record that does not say
_LOWEST_JUDGED_HZ = 0.08  # a trace of 82 s says little below this
_RIDGE = 1.0


@dataclass(frozen=True)
class Recordings:
    """Training records: `motions` (records, 3, samples) in cm/s^2, their rows of `Prepared.records`, and a flatfile's
    table less the earthquakes held out."""

    motions: np.ndarray
    records: pd.DataFrame
    flatfile: pd.DataFrame | None = None


@dataclass(frozen=True)
class Learnt:
    """The records as the GAN takes them, for a PGA of 1, and what the card says of the regression."""

    motions: Tensor
    scenarios: Tensor
    values: Tensor
    recorders: Recorders
    summary: dict[str, Any]


def components_of(records: pd.DataFrame) -> int:
    """As many as enough records have."""
    pairs = records["horizontals"] == 2
    return 1 + int(pairs.sum() >= medians.FEWEST) + int((pairs & records["vertical"]).sum() >= medians.FEWEST)


@torch.no_grad()
def learn(generator: TriaxialGenerator, recordings: Recordings, rng: np.random.Generator) -> Learnt:
    records, components = recordings.records, components_of(recordings.records)
    generator.component_count.fill_(components)
    has = np.column_stack([(records["horizontals"] == 2) & (components > 1), records["vertical"] & (components > 2)])
    lowest_hz = records["lowest_usable_hz"].fillna(_ASSUMED_LOWEST_HZ).to_numpy(np.float32)
    motions = _filtered(recordings.motions, lowest_hz, generator)

    measured = np.empty((len(records), traits.TRAITS))
    for paired in np.unique(has[:, 0]):
        rows = has[:, 0] == paired
        measured[rows] = in_parts(lambda part: measuring.measure_traits(part, paired), motions[rows])  # noqa: B023
    motions /= torch.from_numpy(np.exp(measured[:, :1, None])).float()
    unusable = np.outer(lowest_hz, PERIODS) > 1.001
    measured[:, SPECTRUM][unusable] = np.nan
    measured[:, VERTICAL][unusable | ~has[:, 1:]] = np.nan

    seen = observations(records, measured, recordings.flatfile)
    fit = fitting.fit(generator.regression, seen, rng)

    # A record's labels are its own trace's. Its gaps are drawn, and the discriminator is kept from seeing those.
    own, drawn = traits.to_normal(torch.from_numpy(measured)).numpy(), fit.drawn[seen.of_dataset]
    drawn += (own - drawn)[:, :1] * generator.scales.numpy()
    values = torch.from_numpy(np.where(np.isnan(own), drawn, own)).float()
    scenarios = torch.tensor(records[["mw", "rrup", "vs30"]].to_numpy(np.float32))
    labels = generator.fit_label_scale(generator.labels(scenarios, values))
    _fit_levels(generator, motions, labels, lowest_hz, has)
    for part, durations in zip(motions.split(256), values[:, DURATION].exp().split(256), strict=True):
        part *= generator.synthesis.taper(durations)  # or the network would learn to undo the fade
    if generator.joint:
        generator.head.fit(scenarios)
    judged_hz = torch.tensor(lowest_hz).clamp(min=_LOWEST_JUDGED_HZ)
    recorders = Recorders(torch.tensor(records["length"].to_numpy()), judged_hz, torch.tensor(has).float())
    return Learnt(motions, scenarios, values, recorders, fit.summary)


def _filtered(motions: np.ndarray, lowest_hz: np.ndarray, generator: TriaxialGenerator) -> Tensor:
    """In the model's passband, and rid of the drift that cutting a record leaves below its usable frequencies."""
    passband = torch.from_numpy(zero_phase_gain(generator.post_processing.sections(DT), SAMPLES)).float()
    hz, out = torch.fft.rfftfreq(SAMPLES, DT), torch.tensor(motions)
    for part, corner in zip(out.split(256), torch.tensor(0.6 * lowest_hz).split(256), strict=True):
        part.copy_(torch.fft.irfft(torch.fft.rfft(part) * passband * measuring.high_pass(hz, corner[:, None, None])))
    return out


def _fit_levels(
    generator: TriaxialGenerator, motions: Tensor, labels: Tensor, lowest_hz: np.ndarray, has: np.ndarray
) -> None:
    """A linear guess at the Fourier amplitude from the labels, so that training starts near the answer."""
    means = torch.from_numpy(knot_means()).float()
    power = in_parts(lambda part: (DT * torch.fft.rfft(part)).abs().square() @ means, motions).numpy()
    power = np.concatenate([power[:, :2].sum(axis=1) / (1 + has[:, :1]), power[:, 2]], axis=1)
    usable = np.tile(lowest_hz[:, None] <= 1.001 * KNOTS_HZ, 2) & np.repeat(has | [True, False], KNOTS, axis=1)

    # Random vibration theory's, to which the records add what they can.
    asked = generator.asked(labels)
    spectra = torch.cat([asked[:, SPECTRUM], asked[:, SPECTRUM] + asked[:, VERTICAL]], dim=1)
    theory = (spectra @ generator.to_knots[SPECTRUM.start :] + 0.25 * asked[:, [DURATION]]).numpy()
    theory += np.tile(-1.9 - 0.5 * np.log(KNOTS_HZ), 2)
    x = np.column_stack([np.ones(len(labels)), labels.numpy()])
    slopes = np.linalg.solve(x.T @ x + 1e-3 * np.eye(x.shape[1]), x.T @ theory)
    excess = 0.5 * np.log(power + 1e-30) - x @ slopes
    for knot, rows in enumerate(usable.T):
        normal = x[rows].T @ x[rows] + _RIDGE * np.eye(x.shape[1])
        slopes[:, knot] += np.linalg.solve(normal, x[rows].T @ excess[rows, knot])
    generator.level_slopes.copy_(torch.from_numpy(slopes))
