"""The distribution of a motion's lead and ln envelopes on the scaled time axis, given its labels.

The slow part of the envelopes is normal about a regression on the labels, and `envelope_fit` fits it directly to the
records. The GAN learns what that leaves out: the quick swells, the polarisation, and all that is not normal.
"""

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.models.networks import normal
from gmgm.models.parts.bands import FRAMES, hats
from gmgm.models.triaxial.synthesis import BANDS
from gmgm.models.triaxial.timing import PHASE_FRAMES, PROGRESS

FACTORS = 96  # independent normal numbers behind the slow part
SLOW_FRAMES = 25
TO_FRAMES = hats(np.arange(FRAMES), np.linspace(0, FRAMES - 1, SLOW_FRAMES))  # (slow frames, frames)
LEAD_QUANTILES = 33

_SWELL_FRAMES = (96, 48)  # of each scale of quick swells
_TURN_FRAMES = (1, 12, 48)  # and of the polarisation, the first of which lasts the whole motion
_SWELLS_AT_FIRST = (0.12, 0.05)  # standard deviations in ln: of all bands together, and of each alone
_TURNS_AT_FIRST = (0.12, 0.08, 0.08)
_TURN_CORRELATION = 0.5  # of neighbouring bands, at first
GAINS = len(_SWELL_FRAMES) + len(_TURN_FRAMES) + 1  # numbers for each band by which the network scales the random parts


class EnvelopeLaw(nn.Module):
    lead_slopes: Tensor
    lead_residuals: Tensor
    slopes: Tensor
    loadings: Tensor
    outline: Tensor
    to_frames: Tensor

    def __init__(self, labels: int) -> None:
        super().__init__()
        self.register_buffer("lead_slopes", torch.zeros(1 + labels))
        self.register_buffer("lead_residuals", torch.zeros(LEAD_QUANTILES))
        self.register_buffer("slopes", torch.zeros(2 + labels, BANDS * 2 * FRAMES))  # on 1, the labels and the lead
        self.register_buffer("loadings", torch.zeros(FACTORS, BANDS * 2 * SLOW_FRAMES))
        self.register_buffer("outline", _outline(), persistent=False)
        self.register_buffer("to_frames", torch.from_numpy(TO_FRAMES), persistent=False)

        together, alone = _SWELLS_AT_FIRST
        swells = torch.column_stack([torch.full((2 * BANDS,), together), alone * torch.eye(2 * BANDS)])
        self.swells = nn.Parameter(swells.repeat(len(_SWELL_FRAMES), 1, 1))
        apart = (torch.arange(BANDS)[:, None] - torch.arange(BANDS)).abs()
        turns = torch.linalg.cholesky(_TURN_CORRELATION**apart)
        self.turns = nn.Parameter(torch.stack([size * turns for size in _TURNS_AT_FIRST]))

    def lead(self, labels: Tensor, share: Tensor | float) -> Tensor:
        """The seconds from the onset to 5% of the energy that this share of motions fall short of."""
        place = torch.as_tensor(share * (LEAD_QUANTILES - 1), device=labels.device)
        below = place.long().clamp(max=LEAD_QUANTILES - 2)
        residual = torch.lerp(self.lead_residuals[below], self.lead_residuals[below + 1], place - below)
        return torch.expm1(self._ln_lead(labels) + residual).clamp(min=0.1)

    def terms(self, labels: Tensor, lead: Tensor) -> Tensor:
        """What the mean is linear in. The last is how unusual the lead is, in about standard deviations."""
        residual = (torch.log1p(lead) - self._ln_lead(labels)).clamp(self.lead_residuals[0], self.lead_residuals[-1])
        return torch.column_stack([torch.ones_like(lead), labels, residual / (self.lead_residuals.std() + 0.01)])

    def ln_envelopes(self, terms: Tensor, factors: Tensor, gains: Tensor, rng: np.random.Generator) -> Tensor:
        """(batch, bands, 2, frames), of the horizontals and the vertical. `gains` are (batch, bands, GAINS)."""
        mean = self.outline + (terms @ self.slopes).view(-1, BANDS, 2, FRAMES)
        slow = (factors @ self.loadings).view(-1, BANDS, 2, SLOW_FRAMES) @ self.to_frames
        out = mean + slow * gains[:, :, -1, None, None]
        for scale, frames in enumerate(_SWELL_FRAMES):
            swells = self.swells[scale] @ _field(rng, len(terms), self.swells.shape[2], frames, terms.device)
            out = out + swells.view(out.shape) * gains[:, :, scale, None, None]
        return out

    def polarisation(self, gains: Tensor, rng: np.random.Generator) -> Tensor:
        """(batch, bands, 2, frames): how far the horizontal motion is drawn out along 0, and along 45 degrees.

        The two are independent and alike, so no azimuth is favoured.
        """
        parts = []
        for scale, frames in enumerate(_TURN_FRAMES):
            fields = _field(rng, len(gains), 2 * BANDS, frames, gains.device).view(-1, BANDS, 2 * FRAMES)
            parts.append(self.turns[scale] @ fields * gains[:, :, len(_SWELL_FRAMES) + scale, None])
        return torch.stack(parts).sum(dim=0).view(-1, BANDS, 2, FRAMES)

    def _ln_lead(self, labels: Tensor) -> Tensor:
        return self.lead_slopes[0] + labels @ self.lead_slopes[1:]


def _field(rng: np.random.Generator, batch: int, rows: int, knots: int, device: torch.device) -> Tensor:
    """(batch, rows, frames), linear between independent standard normal numbers."""
    values = normal(rng, (batch, rows, knots), device)
    return values if knots == FRAMES else nn.functional.interpolate(values, FRAMES, mode="linear")


def _outline() -> Tensor:
    """A rise, a plateau and a fall in ln amplitude, from which the fit starts and to which it falls back."""
    lead, _, late, coda = torch.from_numpy(PROGRESS)
    assert len(lead) == sum(PHASE_FRAMES) == FRAMES
    rise = torch.log(0.03 + 0.3 * lead.sqrt() + 0.67 * lead**6)
    return rise - 1.1 * late - 2.2 * torch.log1p(1.5 * coda) - 0.3 * coda
