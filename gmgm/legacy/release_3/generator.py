"""How the triaxial networks of releases 2 and 3 generate."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from torch import Tensor

from gmgm.amplitudes.drawing import Asked
from gmgm.amplitudes.request import Request
from gmgm.amplitudes.traits import PULSE
from gmgm.legacy.release_3.matching import ForcedMatching
from gmgm.models.choice import Network
from gmgm.models.triaxial import timing
from gmgm.models.triaxial.generator import SCENARIO_LABELS, TriaxialGenerator
from gmgm.models.triaxial.scaled_generator import Outline, ScaledGenerator
from gmgm.models.triaxial.settings import SynthesisSettings
from gmgm.motions.filters import PostProcessing
from gmgm.stages import Stage

# A trained network makes pulses less extreme than it is asked for, so its label is stretched.
_PULSE_STRETCH = 1.25
# Matching spreads part of a pulse's energy over other cycles, so the network is asked for more: this many times how far
# the trait stands above that of an ordinary motion.
_PULSE_ALLOWANCE, _NO_PULSE = 1.0, -1.0

# These models store no settings. They are spelt out here, so that a new default cannot change them.
SETTINGS = SynthesisSettings(
    batch=16,
    most_correction=0.8,
    residual_gain=0.3,
    roomy_lead=0.6,
    balancing_steps=4,
    falling_after=0.6,
    least_share=0.03,
    impulse_seconds=(10.0, 3.0),
    impulse_rates=(0.5, 1.0),
)


class ForcingGenerator(TriaxialGenerator):
    """The network corrects its own spectrum. Under a GMM, four more steps then force each motion to its targets."""

    def aimed(self, asked: Asked, request: Request) -> Asked:
        if request.margins is None:
            return asked
        values = asked.traits.clone()
        values[:, PULSE] += _PULSE_ALLOWANCE * (values[:, PULSE] - _NO_PULSE).clamp(min=0)
        return replace(asked, traits=values)

    def stages(self, given: bool) -> tuple[Stage, ...]:
        return (ForcedMatching(),) if given else ()

    def motions_with(
        self, scenarios: Tensor, values: Tensor, rng: np.random.Generator, tectonics: Tensor, rows: np.ndarray
    ) -> np.ndarray:
        return np.asarray(self.whole_batch(scenarios, values, rng, tectonics).cpu().numpy()[rows])

    @abstractmethod
    def whole_batch(self, scenarios: Tensor, values: Tensor, rng: np.random.Generator, tectonics: Tensor) -> Tensor:
        """The network's own motions, (motions, components, samples) in cm/s^2."""

    def labels_in_use(self, scenarios: Tensor, values: Tensor) -> Tensor:
        labels = self.standardise(self.labels(scenarios, values))
        labels[:, SCENARIO_LABELS + PULSE] *= _PULSE_STRETCH
        return labels


class BatchedGenerator(ForcingGenerator, ScaledGenerator):
    """The scaled time axis, with one random stream for each batch of motions."""

    def __init__(self, network: Network, post_processing: PostProcessing) -> None:
        super().__init__(network, post_processing, SETTINGS)

    def whole_batch(self, scenarios: Tensor, values: Tensor, rng: np.random.Generator, tectonics: Tensor) -> Tensor:
        values, windows = self.fitted_to_windows(scenarios, values, tectonics)
        motions = self(self.labels_in_use(scenarios, values), rng, windows=windows).waveforms
        return motions[:, : self.components] * values[:, :1, None].exp()

    def _frame_times(self, outline: Outline, rows: Tensor) -> Tensor:
        return timing.frame_times(outline.phases[rows])
