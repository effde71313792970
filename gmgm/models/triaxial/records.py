"""Recorded motions as a triaxial GAN takes them: in its passband, with a PGA of 1, and faded as its own are."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gmgm.files.rows import Rows
from gmgm.models.triaxial import measuring
from gmgm.models.triaxial.discriminator import Recorders
from gmgm.models.triaxial.generator import TriaxialGenerator
from gmgm.models.triaxial.windows import by_window
from gmgm.motions.filters import PostProcessing, zero_phase_gain
from gmgm.motions.layout import DT, SAMPLES


@dataclass(frozen=True)
class TrainingMotions:
    """`recorded` is (records, 3, samples) in cm/s^2, and may be on disk. `durations` are D5-95 in s."""

    recorded: Rows
    generator: TriaxialGenerator
    recorders: Recorders
    lowest_hz: Tensor
    pga: Tensor
    durations: Tensor

    def read(self, rows: np.ndarray) -> Tensor:
        """(rows, 3, samples), each in its own window and padded with zeros to the longest."""
        recorded, numbers = torch.as_tensor(self.recorded[rows]), torch.from_numpy(rows)

        def prepared(part: Tensor, samples: int) -> tuple[Tensor]:
            own = numbers[part]
            motions = functional.pad(recorded[part], (0, samples - recorded.shape[2]))
            motions = filtered(motions, self.lowest_hz[own], self.generator.post_processing) / self.pga[own, None, None]
            # With the fade of a generated motion, or the network would learn to undo it.
            return (motions * self.generator.fade(samples, self.recorders.leads[own], self.durations[own]),)

        return by_window(self.recorders.windows[numbers], prepared)[0]


def whole_windows(lengths: Tensor) -> Tensor:
    """The shortest windows that hold recordings of so many samples."""
    return SAMPLES * torch.ceil(lengths / SAMPLES).long().clamp(min=1)


def filtered(motions: Tensor, lowest_hz: Tensor, passband: PostProcessing) -> Tensor:
    """In the model's passband, and rid of the drift that cutting a record leaves below its usable frequencies."""
    samples = motions.shape[2]
    gain = torch.from_numpy(zero_phase_gain(passband.sections(DT), samples)).float()
    high_pass = measuring.high_pass(torch.fft.rfftfreq(samples, DT), 0.6 * lowest_hz[:, None, None])
    return torch.as_tensor(torch.fft.irfft(torch.fft.rfft(motions) * gain * high_pass))
