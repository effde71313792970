"""What the published generators share: four labels, of which the network makes log10 PGA or all."""

import numpy as np
import torch
from torch import Tensor

from gmgm.models.networks import Generator
from gmgm.models.records import Records
from gmgm.motions.layout import DT

LABEL_SD = 0.1  # the published networks take and give labels at this scale


class PaperGenerator(Generator):
    """Labels are Mw, ln Rrup, log10 Vs30 and log10 PGA."""

    label_count = 4
    batch = 64

    def fit(self, records: Records) -> tuple[Tensor, Tensor]:
        return records.typical(), self.fit_label_scale(_labels(records.scenarios, records.pga))

    def propose(self, count: int, rng: np.random.Generator, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The label head reads the last feature map, so each draw is synthesised before it can be rejected.
        labels, traces = self._draw(torch.zeros(min(count, self.batch), 4, device=self.device), rng)
        return np.column_stack([labels[:, 0], np.exp(labels[:, 1]), 10 ** labels[:, 2]]), traces

    def accelerograms(self, inputs: np.ndarray, rng: np.random.Generator, epsilon: np.ndarray) -> np.ndarray:
        if not self.joint:
            scenarios = torch.tensor(inputs, dtype=torch.float32, device=self.device)
            _, inputs = self._draw(self.standardise(_labels(scenarios, scenarios.new_ones(len(inputs)))), rng)
        return self.post_processing.apply(inputs, DT)

    def _draw(self, labels: Tensor, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        fake = self(labels, rng)
        labels = fake.labels * self.label_sd + self.label_mean
        return labels.cpu().double().numpy(), (fake.waveforms * 10 ** labels[:, 3:]).cpu().numpy()


def _labels(scenarios: Tensor, pga: Tensor) -> Tensor:
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    return torch.column_stack([mw, rrup.clamp(min=0.1).log(), vs30.log10(), pga.log10()])
