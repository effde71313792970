"""The constants that decide a triaxial model's waveforms: `[model.synthesis]`, which every new model stores whole."""

from typing import Literal

from pydantic import Field, PositiveFloat

from gmgm.files.settings import Settings
from gmgm.stages.matching import MatchingSettings


class SynthesisSettings(Settings):
    """`version` stands for what is not a setting: the bands, frames and knots, and the order of the random numbers."""

    version: Literal[2] = 2
    batch: int = Field(default=16, ge=1, le=256)  # motions that the network takes at a time
    most_correction: PositiveFloat = 0.8  # in ln, of each correction of the spectrum in training
    residual_gain: PositiveFloat = 0.3  # of the network's envelopes, so that training starts near the fitted ones
    roomy_lead: float = Field(default=0.6, ge=0, le=1)  # the share of leads that a window is chosen for
    balancing_steps: int = Field(default=4, ge=0, le=20)  # that bring the energy's build-up to the durations
    falling_after: float = Field(default=0.6, ge=0, le=2)  # in the coda's unit of time; no band grows again from here
    least_share: float = Field(default=0.03, gt=0, lt=0.5)  # of D5-95, for D5-75 and for the rest
    # An impulse with a fixed share of the energy would stand ever higher above a longer motion. So the logits of the
    # pulse's and the spike's shares fall with ln D5-75 over these seconds, at these rates.
    impulse_seconds: tuple[PositiveFloat, PositiveFloat] = (10.0, 3.0)
    impulse_rates: tuple[float, float] = (0.5, 1.0)
    matching: MatchingSettings = MatchingSettings()
