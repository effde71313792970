"""Fit the slow part of the envelopes directly to the records, before the GAN's first step."""

import numpy as np
import torch
from torch import Tensor

from gmgm.amplitudes.ridge import ridge, ridge_from_sums
from gmgm.models.parts.bands import FRAMES
from gmgm.models.triaxial import course, timing
from gmgm.models.triaxial.discriminator import Recorders, as_recorded
from gmgm.models.triaxial.envelope_law import FACTORS, LEAD_QUANTILES, EnvelopeLaw
from gmgm.models.triaxial.records import TrainingMotions
from gmgm.models.triaxial.scaled_generator import ScaledGenerator
from gmgm.models.triaxial.synthesis import BANDS, CENTRES_HZ
from gmgm.models.triaxial.windows import by_window
from gmgm.motions.layout import DT

_RIDGE = 60.0  # in records, on the slope of each standardised label
_RIDGE_OF_MEAN = 3.0  # toward the law's outline
_END_S = 2.0  # before a recording ends, its taper has begun
_PART = 64


@torch.no_grad()
def fit_envelopes(
    generator: ScaledGenerator, motions: TrainingMotions, rows: np.ndarray, labels: Tensor, rng: np.random.Generator
) -> None:
    """`labels` are those of the `rows`.

    Noise under a fixed envelope already swells and fades by chance. So motions are first made with no scatter of the
    slow part and measured as the records are, and the law takes only the variance that they lack.
    """
    law, recorders = generator.law, motions.recorders.take(torch.from_numpy(rows))
    _fit_lead(law, labels, recorders.leads)
    parts = torch.arange(len(rows)).split(_PART)
    terms = law.terms(labels, recorders.leads)

    recorded, known = _joined([_envelopes(motions.read(rows[part.numpy()]), recorders.take(part)) for part in parts])
    recorded = recorded - law.outline.repeat(2 * BANDS)
    law.slopes.copy_(_slopes(law, terms, recorded, known))
    law.loadings.zero_()

    def made_for(part: Tensor) -> Tensor:
        return generator.like(labels[part], rng, recorders.take(part)).waveforms

    made, _ = _joined([_envelopes(made_for(part), recorders.take(part)) for part in parts])
    made = made - law.outline.repeat(2 * BANDS)
    lacking = _slow_covariance(law, recorded - terms @ law.slopes, known)
    lacking -= _slow_covariance(law, made - terms @ _slopes(law, terms, made, known), known)
    variances, axes = torch.linalg.eigh(lacking)
    law.loadings.copy_((axes * variances.clamp(min=0).sqrt()).T.flip(0)[:FACTORS])


def _fit_lead(law: EnvelopeLaw, labels: Tensor, leads: Tensor) -> None:
    x, y = torch.column_stack([torch.ones(len(labels)), labels]), torch.log1p(leads)
    slopes = torch.from_numpy(ridge(x, y, _penalty(x.shape[1], 1e-6, _RIDGE / 6))).float()
    law.lead_slopes.copy_(slopes)
    # The very longest leads are of records that hold a foreshock, so the quantiles stop short of them.
    law.lead_residuals.copy_(torch.quantile(y - x @ slopes, torch.linspace(0.02, 0.975, LEAD_QUANTILES)))


def _envelopes(motions: Tensor, recorders: Recorders) -> tuple[Tensor, Tensor]:
    """ln envelopes (records, bands * 2 * frames), and 1 where the instrument could have recorded them."""

    def measure(rows: Tensor, _: int, part: Tensor) -> tuple[Tensor, Tensor]:
        seen, spectra = as_recorded(part, recorders.take(rows))
        phases = course.phases_of(seen)
        return course.envelopes_of(course.band_powers(spectra), phases)[:, :, :2], timing.frame_times(phases)

    envelopes, times = by_window(recorders.windows, measure, motions)
    last = DT * torch.minimum(recorders.lengths, (0.85 * recorders.windows).long()) - _END_S
    in_time = times < last[:, None]
    in_band = torch.from_numpy(CENTRES_HZ) >= recorders.lowest_hz[:, None]
    has = torch.column_stack([torch.ones(len(times)), recorders.has[:, 1]])
    return envelopes.flatten(1), (in_band[:, :, None, None] * has[:, None, :, None] * in_time[:, None, None]).flatten(1)


def _slopes(law: EnvelopeLaw, terms: Tensor, envelopes: Tensor, known: Tensor) -> Tensor:
    """A ridge regression of each frame on the records that have it. The labels' slopes vary slowly in time."""
    count = terms.shape[1]
    normal = (known.T @ (terms[:, :, None] * terms[:, None]).flatten(1)).view(-1, count, count)
    right = ((envelopes * known).T @ terms)[..., None]
    slopes = torch.from_numpy(ridge_from_sums(normal, right, _penalty(count, _RIDGE_OF_MEAN, _RIDGE)))[..., 0].T.float()
    smooth = slopes.reshape(count, -1, FRAMES) @ torch.linalg.pinv(law.to_frames) @ law.to_frames
    return torch.cat([slopes[:1], smooth[1:].flatten(1)])


def _slow_covariance(law: EnvelopeLaw, residuals: Tensor, known: Tensor) -> Tensor:
    """Of the slow frames, each over the records that have it."""
    weights = law.to_frames.T / law.to_frames.sum(dim=1)
    present = (known.view(len(known), -1, FRAMES) @ weights).flatten(1) > 0.99
    slow = (residuals.view(len(known), -1, FRAMES) @ torch.linalg.pinv(law.to_frames)).flatten(1) * present
    counts = present.sum(dim=0).float() + _RIDGE_OF_MEAN
    return (slow.T @ slow / torch.outer(counts, counts).sqrt()).double()


def _penalty(count: int, of_mean: float, of_slopes: float) -> np.ndarray:
    return np.array([of_mean, *[of_slopes] * (count - 1)])


def _joined(pairs: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    first, second = (torch.cat(each) for each in zip(*pairs, strict=True))
    return first, second
