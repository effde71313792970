"""The preset's defaults: its passband, its recipes, and the weaknesses on every card."""

from gmgm.models.recipe import Recipe
from gmgm.motions.filters import PostProcessing

PASSBAND = PostProcessing(low_hz=0.05, high_hz=30.0, taper_end_samples=1000)

STYLE = Recipe(
    iterations=2200,
    batch=32,
    learning_rate=0.003,
    gradient_penalty=10,
    r1_every=4,
    label_noise=0.25,
    obedience=20,
    average_iterations=200,
)
WASSERSTEIN = STYLE.model_copy(update={"discriminator_steps": 2, "obedience": 400})
# On the scaled time axis. The Wasserstein loss is some twenty times the logistic one, and so are the weights beside it.
_LONGER = {"iterations": 2000, "average_iterations": 300}
SCALED = {
    "logistic": STYLE.model_copy(update=_LONGER | {"obedience": 40.0, "moment_match": 2.0}),
    "wasserstein": WASSERSTEIN.model_copy(update=_LONGER | {"obedience": 800.0, "moment_match": 40.0}),
}
MEASURE_GAIN = {"logistic": 10**0.5, "wasserstein": 8.0}  # see TriaxialDiscriminator

_THREE_CONDITIONS = (
    "It knows Mw, Rrup and Vs30 alone: no basin, mechanism, hanging wall or direction of rupture. Pulses come at "
    "their average rate for the scenario, and the horizontals lie at a random azimuth, not along the fault."
)
_SHARED = (
    "Triaxial models of one dataset share a regression. Take epistemic spread from `members`, not from the three GANs."
)
_PASSBAND = "No permanent displacement: a motion passes 0.05 to 30 Hz, and ends at rest"
WEAKNESSES = (_THREE_CONDITIONS, f"{_PASSBAND} within 82 s.", "Amplitudes and durations are untruncated.", _SHARED)
SCALED_WEAKNESSES = (_THREE_CONDITIONS, f"{_PASSBAND}.", *WEAKNESSES[2:])
