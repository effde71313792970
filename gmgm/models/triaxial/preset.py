"""The preset's defaults: its passband, its recipes, and the weaknesses on every card."""

from gmgm.models.recipe import Recipe
from gmgm.motions.filters import PostProcessing

PASSBAND = PostProcessing(low_hz=0.05, high_hz=30.0, taper_end_samples=1000)

_STYLE = Recipe(
    iterations=2000,
    batch=32,
    learning_rate=0.003,
    gradient_penalty=10,
    r1_every=4,
    label_noise=0.25,
    obedience=40,
    moment_match=2,
    average_iterations=300,
)
# The Wasserstein loss is some twenty times the logistic one, and so are the weights beside it.
_WASSERSTEIN = _STYLE.model_copy(update={"discriminator_steps": 2, "obedience": 800.0, "moment_match": 40.0})
RECIPES = {"logistic": _STYLE, "wasserstein": _WASSERSTEIN}
MEASURE_GAIN = {"logistic": 10**0.5, "wasserstein": 8.0}  # see TriaxialDiscriminator

AT_REST = "No permanent displacement: a motion passes 0.05 to 30 Hz, and ends at rest."
WEAKNESSES = (
    "It knows Mw, Rrup and Vs30 alone: no basin, mechanism, hanging wall or direction of rupture. Pulses come at "
    "their average rate for the scenario, and the horizontals lie at a random azimuth, not along the fault.",
    AT_REST,
    "Amplitudes and durations are untruncated.",
    "Triaxial models of one dataset share a regression. Take epistemic spread from `members`, not from the three GANs.",
)
