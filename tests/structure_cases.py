"""A cheap model of three components, with real spectra, for exports and demands."""

from dataclasses import dataclass

import numpy as np
from hazard_cases import ANYWHERE
from scipy import signal

from gmgm.motions import Motions, ValidRange


@dataclass(frozen=True)
class Shaking:
    """Filtered noise of 8 s, with a velocity pulse in a third of the motions."""

    components: int = 3
    scale: float = 1.0
    valid_range: ValidRange = ANYWHERE

    def generate(self, mw, rrup, vs30, n=1, seed=None):
        rng, count = np.random.default_rng(seed), len(mw)
        time = np.arange(400) * 0.02
        noise = signal.lfilter([1, 0, -1], [1, -1.6, 0.68], rng.standard_normal((count, 3, 400))) * np.hanning(400)
        pulse = np.gradient(np.sin(2 * np.pi * (time - 4) / 1.5) * np.exp(-(((time - 4) / 0.7) ** 2)), 0.02)
        noise[:, 0] += (rng.random((count, 1)) < 1 / 3) * 1.2 * pulse
        size = self.scale * np.exp(-0.5 + mw - 1.15 * np.log(rrup + 8) + 0.55 * rng.standard_normal(count))
        return Motions((size[:, None, None] * noise * [[1], [1], [0.5]])[:, : self.components].astype(np.float32), 0.02)
