"""How a triaxial model generates: a stream for each motion, one synthesis, and a matching that training calibrated."""

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.amplitudes import traits
from gmgm.amplitudes.spectra import Spectra
from gmgm.amplitudes.traits import PEAKS, PERIODS, SPECTRUM, VERTICAL
from gmgm.models.choice import Network
from gmgm.models.triaxial.scaled_generator import ScaledGenerator
from gmgm.models.triaxial.settings import SynthesisSettings
from gmgm.models.triaxial.streams import MotionStreams
from gmgm.motions import Motions
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import DT
from gmgm.stages.matching import FourierPrior, Matching
from gmgm.stages.matching_grid import KNOTS_HZ


class FourierPriors(nn.Module):
    """Those of the horizontals and of the vertical, as a saved model holds them."""

    means: Tensor
    covariances: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("means", torch.zeros(2, len(KNOTS_HZ)))
        self.register_buffer("covariances", torch.eye(len(KNOTS_HZ)).repeat(2, 1, 1))

    def keep(self, *priors: FourierPrior) -> None:
        self.means.copy_(torch.tensor(np.array([prior.mean for prior in priors])).float())
        self.covariances.copy_(torch.tensor(np.array([prior.covariance for prior in priors])).float())

    def priors(self) -> list[FourierPrior]:
        means, covariances = (each.cpu().double().numpy() for each in (self.means, self.covariances))
        return [FourierPrior(*pair) for pair in zip(means, covariances, strict=True)]


class CalibratedGenerator(ScaledGenerator):
    def __init__(self, network: Network, post_processing: PostProcessing) -> None:
        super().__init__(network, post_processing, network.synthesis or SynthesisSettings())
        self.fourier = FourierPriors()

    @property
    def matching(self) -> Matching:
        """The stage that follows the network."""
        return Matching(self.settings.matching, *self.fourier.priors())

    def motions_for(
        self,
        scenarios: Tensor,
        values: Tensor,
        rng: np.random.Generator,
        tectonics: Tensor | None = None,
        spectra: Spectra | None = None,
        rows: np.ndarray | None = None,
    ) -> np.ndarray:
        rows = np.arange(len(values)) if rows is None else rows
        values = self.regression.with_saturated_verticals(values)
        ln_traits = traits.from_normal(values).cpu().double().numpy()
        if spectra is None:
            spectra = Spectra.exactly(PERIODS, ln_traits[:, PEAKS])
        ln_vertical = ln_traits[:, SPECTRUM] + ln_traits[:, VERTICAL]
        vertical = Spectra.exactly(PERIODS, np.pad(ln_vertical, [(0, 0), (2, 0)], constant_values=np.nan))
        motions = self._unmatched(scenarios, values, MotionStreams(rng.spawn(len(values))), tectonics, rows)
        return self.matching(motions, spectra.take(rows), vertical.take(rows)).acceleration

    def _unmatched(
        self, scenarios: Tensor, values: Tensor, streams: MotionStreams, tectonics: Tensor | None, rows: np.ndarray
    ) -> Motions:
        """The networks take the whole batch, so that they round alike whichever `rows` are wanted. They are cheap."""
        values, windows = self.fitted_to_windows(scenarios, values, tectonics)
        labels = self.standardise(self.labels(scenarios, values))
        labels[:, 3 + traits.PULSE] *= getattr(self, "stretch", 1.0)
        outline = self.outline(labels, streams.as_generator(), windows)
        lengths = windows.cpu().numpy()[rows]
        out = np.zeros((len(rows), self.components, lengths.max()), np.float32)
        for samples in np.unique(lengths).tolist():
            alike = rows[lengths == samples]
            chosen = torch.from_numpy(alike).to(self.device)
            synthesis, white, taper = self.excited(
                outline, chosen, samples, streams.take(alike.tolist()).as_generator()
            )
            levels = outline.levels[chosen] - synthesis.ln_levels(white) + values[chosen, :1, None]
            made = synthesis.accelerations(white, levels, taper)
            out[lengths == samples, :, :samples] = made[:, : self.components].cpu().numpy()
        return Motions(out, DT, lengths)
