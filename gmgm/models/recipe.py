"""How a model is trained: the `[training]` table of a configuration."""

from pydantic import Field

from gmgm.files.settings import Settings


class Schedule(Settings):
    """What every model's training has."""

    iterations: int = Field(ge=1)
    batch: int = Field(ge=2, le=4096)  # for each process
    learning_rate: float = Field(gt=0)


class Recipe(Schedule):
    """A GAN's."""

    discriminator_steps: int = Field(default=1, ge=1)  # in an iteration
    generator_steps: int = Field(default=1, ge=1)
    gradient_penalty: float = Field(ge=0)  # R1's gamma, or WGAN-GP's lambda
    r1_every: int = Field(default=16, ge=1)
    path_length: float = Field(default=0, ge=0)
    path_length_every: int = Field(default=4, ge=1)
    style_mixing: float = Field(default=0, ge=0, le=1)
    label_noise: float = Field(default=0, ge=0)  # in standard deviations of each label
    obedience: float = Field(default=0, ge=0)  # weight of the mean squared ln misfit of traits to their labels
    label_match: float = Field(default=0, ge=0)  # weight of the energy distance of made labels from the records'
    moment_match: float = Field(default=0, ge=0)  # weight of the `MomentGap` of what is judged
    average_iterations: int = Field(default=0, ge=0)  # memory of the generator's running average; 0 for none
