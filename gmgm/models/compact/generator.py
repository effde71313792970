"""The compact generator: labels from the regression, envelopes from a network, a waveform from modulated noise."""

import numpy as np
import torch
from torch import Tensor

from gmgm.models.compact.regression import CompactRegression
from gmgm.models.compact.traits import PEAKS, TRAIT_WEIGHTS, TRAITS, Traits
from gmgm.models.layers import Dense
from gmgm.models.networks import Fake, Generator, in_parts
from gmgm.models.parts.bands import BANDS, FRAMES, Bands
from gmgm.models.parts.envelopes import ConvEnvelopes, StyleEnvelopes
from gmgm.models.parts.scenario_head import ScenarioHead
from gmgm.models.records import Records
from gmgm.motions.filters import PostProcessing, zero_phase_gain
from gmgm.motions.indices import Indices
from gmgm.motions.layout import DT, SAMPLES

_PGA = 3  # the place of ln PGA among the labels; the traits of the waveform at a peak of 1 follow it
_SETTLING_S = 12.0
_D5_95 = _PGA + 1 + PEAKS


class CompactGenerator(Generator):
    """Post-processing is folded in, the filter as a gain on the spectrum, so PGA is exactly the regression's."""

    samples = SAMPLES
    label_count = _PGA + 1 + TRAITS
    epsilons = 1 + TRAITS
    batch = 64
    narrows = True
    mean_envelope: Tensor
    gain: Tensor
    taper: Tensor
    end_state: Tensor
    baseline: Tensor

    def __init__(
        self,
        envelopes: type[StyleEnvelopes | ConvEnvelopes],
        joint: bool,
        post_processing: PostProcessing,
        latent: int,
        channels: int,
    ) -> None:
        super().__init__(joint, post_processing)
        self.latent = latent
        self.envelopes = envelopes(latent, self.label_count, channels)
        self.band_levels = Dense(self.label_count, BANDS, gain=0.3, rate=3.0)
        self.regression = CompactRegression(self.epsilons)
        if joint:
            self.head = ScenarioHead()
        self.bands, self.traits = Bands(), Traits()
        self.register_buffer("mean_envelope", torch.zeros(BANDS, FRAMES))

        # Tapering the ends leaves the ground drifting. Faint, slow arches of acceleration at those ends bring its final
        # velocity, final displacement and mean displacement to zero. Spread over the whole trace, they would bend it.
        time = np.arange(SAMPLES) / SAMPLES
        end_state = (1 - time) ** np.arange(3)[:, None]  # those three, but for a factor
        phase = np.minimum(time * SAMPLES * DT / _SETTLING_S, 1)
        arch = np.sin(np.pi * phase) ** 2
        arches = np.array([arch, arch * (1 - 2 * phase), arch[::-1]])
        constants = {
            "gain": zero_phase_gain(post_processing.sections(DT), SAMPLES),
            "taper": post_processing.taper(SAMPLES),
            "end_state": end_state,
            "baseline": np.linalg.solve(arches @ end_state.T, arches),
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    @torch.no_grad()
    def fit(self, records: Records) -> tuple[Tensor, Tensor]:
        measured = records.measured(self._measure, f"compact traits, {self.post_processing}")
        peaks, traits, duration = measured[:, 0], measured[:, 1:-1], measured[:, -1]
        ln_pga = torch.log(records.pga * peaks)
        values = torch.column_stack([ln_pga, traits])
        values[:, 1 : 1 + PEAKS] += ln_pga[:, None]
        # The smooth duration scatters 5% less than the true one, so records get the true one, moved to the same mean.
        values[:, 1 + PEAKS] = duration + (values[:, 1 + PEAKS] - duration).mean()
        self.regression.fit(records.scenarios, values, records.events)
        if self.joint:
            self.head.fit(records.scenarios)
        waveforms = self.as_trained(records.typical())
        energies = in_parts(self.bands.energies, waveforms)
        self.mean_envelope.copy_(0.5 * torch.log(energies[..., :-1] + 1e-3 * energies[..., -1:] + 1e-20).mean(0))
        return waveforms, self.fit_label_scale(_labels(records.scenarios, values))

    def as_trained(self, waveforms: Tensor) -> Tensor:
        return self._post_processed(waveforms)[0]

    def _post_processed(self, waveforms: Tensor) -> tuple[Tensor, Tensor]:
        """The waveforms, scaled to a peak of 1 again, and the peaks that the filter had left them."""
        filtered = torch.from_numpy(self.post_processing.apply(waveforms.numpy(), DT))
        peaks = filtered.abs().amax(dim=1)
        return filtered.div_(peaks[:, None]), peaks

    def _measure(self, waveforms: Tensor) -> Tensor:
        """Of each post-processed waveform: its peak, its traits and its true ln D5-95."""
        waveforms, peaks = self._post_processed(waveforms)
        duration = torch.from_numpy(Indices(waveforms.numpy(), DT).duration(95)).log().float()
        return torch.column_stack([peaks, self.traits(waveforms), duration])

    def forward(self, labels: Tensor, rng: np.random.Generator, mixing: float = 0.0) -> Fake:
        if self.joint:
            with torch.autocast(self.device.type, enabled=False):
                scenarios = self.head(self._tensor(rng.random((len(labels), 3))))
                values = self.regression(scenarios, self.normal(rng, len(labels), self.epsilons))
            labels = self.standardise(_labels(scenarios, values))
        return Fake(self._waveforms(labels, rng), labels)

    def disobedience(self, fake: Fake) -> Tensor:
        asked = (fake.labels.detach() * self.label_sd + self.label_mean)[:, _PGA + 1 :]
        return ((self.traits(fake.waveforms) - asked).square() * asked.new_tensor(TRAIT_WEIGHTS)).mean()

    def propose(self, count: int, rng: np.random.Generator, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.head.propose(count, rng, window)

    def accelerograms(self, inputs: np.ndarray, rng: np.random.Generator, epsilon: np.ndarray) -> np.ndarray:
        scenarios = self._tensor(inputs)
        values = self.regression(scenarios, self._tensor(epsilon))
        return self._waveforms(self.standardise(_labels(scenarios, values)), rng, values[:, :1].exp()).cpu().numpy()

    def _waveforms(self, labels: Tensor, rng: np.random.Generator, peak: Tensor | float = 1.0) -> Tensor:
        shape = self.envelopes(self.normal(rng, len(labels), self.latent), labels, rng)
        log_amplitude = (shape + self.band_levels(labels)[:, :, None]).float() + self.mean_envelope
        with torch.autocast(self.device.type, enabled=False):
            log_amplitude = self._with_fading_coda(log_amplitude, labels)
            envelopes = torch.exp(log_amplitude - log_amplitude.detach().amax(dim=(1, 2), keepdim=True))
            waveforms = torch.fft.irfft(self.bands.spectrum(envelopes, rng) * self.gain) * self.taper
            waveforms = torch.addmm(waveforms, waveforms @ self.end_state.T, self.baseline, alpha=-1)
            return waveforms * (peak / waveforms.abs().amax(dim=1, keepdim=True))

    def _with_fading_coda(self, log_amplitude: Tensor, labels: Tensor) -> Tensor:
        """Long after the strong shaking, no band may grow again. Most records end too soon to teach that."""
        duration = torch.exp(labels[:, _D5_95] * self.label_sd[_D5_95] + self.label_mean[_D5_95])
        late = self.bands.frame_seconds > 15 + 2.5 * duration[:, None, None]
        return torch.where(late, torch.where(late, log_amplitude, torch.inf).cummin(dim=2).values, log_amplitude)

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values, dtype=torch.float32, device=self.device)


def _labels(scenarios: Tensor, values: Tensor) -> Tensor:
    """Join scenarios to the regression's values, with the peaks made relative to PGA."""
    mw, rrup, vs30 = scenarios.unbind(dim=1)
    ln_pga, peaks, durations = values.split([1, PEAKS, TRAITS - PEAKS], dim=1)
    return torch.column_stack([mw, torch.log(rrup + 5), vs30.log(), ln_pga, peaks - ln_pga, durations])
