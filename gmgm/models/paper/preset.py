"""The authors' training settings, and what the card of a `paper` model warns of."""

from gmgm.models.recipe import Recipe

STYLE = Recipe(
    iterations=100_000,
    batch=64,
    learning_rate=0.002,
    discriminator_steps=4,
    generator_steps=4,
    gradient_penalty=10,
    path_length=2,
    style_mixing=0.9,
)
# 1,000 epochs of the paper's 21,696 waveforms, which fill 28 iterations.
WASSERSTEIN = Recipe(iterations=28_000, batch=64, learning_rate=1e-4, discriminator_steps=12, gradient_penalty=10)

WEAKNESSES = (
    "Amplitudes are the GAN's alone: their median moves between checkpoints, and their scatter tends to be too small "
    "where records are few.",
)
