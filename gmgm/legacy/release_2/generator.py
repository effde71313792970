"""The triaxial generator on the fixed time axis."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgm.amplitudes.regression import Regression
from gmgm.amplitudes.traits import DURATION, SHAPES
from gmgm.legacy.release_2.regression import LognormalRegression
from gmgm.legacy.release_2.synthesis import Excitation, FixedSynthesis
from gmgm.legacy.release_3.generator import SETTINGS, ForcingGenerator
from gmgm.models.choice import Network
from gmgm.models.networks import Fake
from gmgm.models.parts.bands import FRAMES
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.generator import Corrected
from gmgm.models.triaxial.synthesis import BANDS, KNOTS
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import DT, PAD

# Of the shapes, in the loss on misfit. Highest for those that vary least and that chance disturbs least.
_SHAPE_WEIGHTS = (12.0, 2.0, 3.0, 3.0)


class FixedGenerator(ForcingGenerator):
    """Envelopes at fixed times in a window of 82 s."""

    def __init__(self, network: Network, post_processing: PostProcessing) -> None:
        super().__init__(network, post_processing, SETTINGS)
        self.synthesis = FixedSynthesis(post_processing)

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Corrected:
        """Motions for standardised labels."""
        latent = self.normal(rng, len(labels), self.latent)
        shape = self.envelopes(latent, labels, rng).float().view(len(labels), BANDS, 3, FRAMES)
        controls = self.controls(torch.cat([latent, labels], dim=1))
        shares, axes, levels = self.shares(controls).float(), self.axes(controls).float(), self.levels(labels).float()
        with torch.autocast(self.device.type, enabled=False):
            asked = self.asked(labels)
            shape = shape + axes[:, :, None, None] * shape.new_tensor([[1.0], [-1.0], [0.0]])
            duration = asked[:, DURATION].exp()
            excitation = Excitation(self._envelopes(shape, duration), self.impulse_shares(shares, labels))
            white, taper = self.synthesis.white_spectrum(excitation, rng), self.synthesis.taper(duration)
            levels = self.level_slopes[0] + labels @ self.level_slopes[1:] + 0.1 * levels
            motions, misfit = self.corrected(self.synthesis, white, levels.view(-1, 2, KNOTS), taper, asked)
        return Corrected(motions, labels, first_misfit=misfit)

    def disobedience(self, fake: Fake) -> Tensor:
        with torch.autocast(self.device.type, enabled=False):
            asked = self.asked(fake.labels.detach())
            made = measuring.measure_traits(fake.waveforms, self.components > 1)
            peaks = self.peak_misfits(fake, made, asked)
            shapes = (made - asked)[:, SHAPES].square() * asked.new_tensor(_SHAPE_WEIGHTS)
            return torch.cat([peaks, shapes], dim=1).sum(dim=1).mean() / 10

    def whole_batch(self, scenarios: Tensor, values: Tensor, rng: np.random.Generator, tectonics: Tensor) -> Tensor:
        motions = self(self.labels_in_use(scenarios, values), rng).waveforms
        return motions[:, : self.components] * values[:, :1, None].exp()

    def fade(self, samples: int, leads: Tensor, durations: Tensor) -> Tensor:
        return self.synthesis.taper(durations.to(self.device)).cpu()

    def _envelopes(self, shape: Tensor, duration: Tensor) -> Tensor:
        """The network's `shape` on top of a rise and fall that lasts about D5-95."""
        seconds, duration = self.synthesis.frame_seconds, duration[:, None, None, None]
        since_onset = (seconds - PAD * DT).clamp(min=0.0) / duration + 0.01
        rise = torch.log(since_onset / (since_onset + shape.new_tensor([[0.6], [0.6], [0.15]])))
        fall = -0.8 * torch.log1p((since_onset / 0.8) ** 3)
        ln_amplitude = shape + 2 * self.mean_envelope + rise + fall - 4 * (seconds < 0.9 * PAD * DT)
        # Long after the strong shaking, no band may grow again. Most records end too soon to teach that.
        late = seconds > 15 + 2.5 * duration
        return torch.where(late, torch.where(late, ln_amplitude, torch.inf).cummin(dim=3).values, ln_amplitude)

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        """Release 2 stored a regression of its own kind. Later releases fit theirs for this network too."""
        kind = Regression if prefix + "regression.compression" in state_dict else LognormalRegression
        if type(self.regression) is not kind:
            self.regression = kind().to(self.device)
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
