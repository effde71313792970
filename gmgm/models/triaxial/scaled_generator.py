"""The triaxial generator on the scaled time axis, whose motions last as long as their duration wants."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from gmgm.amplitudes.traits import DURATION, EARLY_SHARE, PULSE, SHAPES
from gmgm.models.choice import Network
from gmgm.models.layers import Dense
from gmgm.models.networks import Fake
from gmgm.models.parts.bands import FRAMES, hats
from gmgm.models.triaxial import measuring, timing
from gmgm.models.triaxial.discriminator import Recorders
from gmgm.models.triaxial.envelope_law import FACTORS, GAINS, EnvelopeLaw
from gmgm.models.triaxial.generator import SCENARIO_LABELS, Corrected, TriaxialGenerator
from gmgm.models.triaxial.settings import SynthesisSettings
from gmgm.models.triaxial.synthesis import BANDS, KNOTS, KNOTS_HZ, ScaledSynthesis, band_windows, scaled_synthesis
from gmgm.models.triaxial.windows import by_window
from gmgm.motions.filters import PostProcessing
from gmgm.motions.layout import SAMPLES
from gmgm.motions.tectonics import SUBDUCTION, TECTONICS

_SUBDUCTION = [TECTONICS.index(name) for name in SUBDUCTION]
_SETTING_LABELS = SCENARIO_LABELS + 1  # the scenario and ln PGA, which say nothing of the spectrum's shape
_SHAPE_WEIGHTS = (4.0, 0.7, 3.0, 0.7)  # in the loss: D5-95, the share of D5-75, the pulse and the kurtosis
_PULSE_WEIGHT = 30.0  # added for motions that are asked to be pulse-like, which are few


@dataclass(frozen=True)
class Outline:
    """A batch of motions before their noise is drawn. The first axis of each tensor runs over the motions."""

    asked: Tensor  # the traits, for a PGA of 1
    phases: Tensor  # the lead, D5-75 and D75-95 in s
    envelopes: Tensor  # (bands, 4, frames), as `ScaledSynthesis` takes them
    shares: Tensor  # of the energy, between noise and impulses
    levels: Tensor  # (2, knots): ln Fourier amplitude of the horizontals and of the vertical


class ScaledGenerator(TriaxialGenerator):
    """`samples` is the length of the longest motion, and `crustal_samples` that of the longest crustal one."""

    ground_weight = 2.0
    label_limits: Tensor
    band_energies: Tensor
    phase_of_frames: Tensor
    phase_gains: Tensor

    def __init__(self, network: Network, post_processing: PostProcessing, settings: SynthesisSettings) -> None:
        super().__init__(network, post_processing, settings)
        self.samples = network.samples or SAMPLES
        self.crustal_samples = min(network.crustal_samples or self.samples, self.samples)
        self.law = EnvelopeLaw(self.label_count)
        self.gains = Dense(2 * network.channels, BANDS * GAINS, gain=0.1)
        self.register_buffer("label_limits", torch.tensor([[-5.0], [5.0]]).repeat(1, self.label_count))

        hz = np.linspace(0.05, 30, 600)
        band_energies = hats(np.log(hz), np.log(KNOTS_HZ)) @ band_windows(hz).T
        passed = np.arange(FRAMES) - np.cumsum(timing.PHASE_FRAMES[:-1])[:, None]  # frames since each phase ended
        constants = {
            "band_energies": band_energies,
            "phase_of_frames": _phases_of(0.5 + passed).T,
            "phase_gains": _phases_of(0.5 + passed / 6),
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def fit_label_scale(self, labels: Tensor) -> Tensor:
        standard = super().fit_label_scale(labels)
        self.label_limits.copy_(torch.stack([standard.amin(dim=0), standard.amax(dim=0)]))
        return standard

    def within_limits(self, labels: Tensor) -> Tensor:
        """Beyond the records, the networks take the nearest labels that they know. The traits are still obeyed."""
        return labels.clamp(self.label_limits[0], self.label_limits[1])

    def forward(
        self,
        labels: Tensor,
        rng: np.random.Generator,
        mixing: float = 0.0,
        windows: Tensor | None = None,
        leads: Tensor | None = None,
    ) -> Corrected:
        """Motions for standardised labels. Their `windows` (samples) and `leads` (s) are chosen here if not given.

        Their spectra are corrected in a way that passes a gradient, which in training stands for the matching.
        """
        with torch.autocast(self.device.type, enabled=False):
            windows = self.windows(labels.detach()) if windows is None else windows
        outline = self.outline(labels, rng, windows, leads)
        with torch.autocast(self.device.type, enabled=False):

            def synthesise(rows: Tensor, samples: int) -> tuple[Tensor, Tensor]:
                synthesis, white, taper = self.excited(outline, rows, samples, rng)
                return self.corrected(synthesis, white, outline.levels[rows], taper, outline.asked[rows])

            motions, misfit = by_window(windows, synthesise)
        return Corrected(motions, labels, first_misfit=misfit, windows=windows)

    def outline(
        self, labels: Tensor, rng: np.random.Generator, windows: Tensor, leads: Tensor | None = None
    ) -> Outline:
        """All that the networks decide of motions with these standardised labels."""
        count, known = len(labels), self.within_limits(labels)
        factors = self.normal(rng, count, max(self.latent, FACTORS))
        latent = factors[:, : self.latent]
        shape = self.envelopes(latent, known, rng).float().view(count, BANDS, 3, FRAMES)
        controls = self.controls(torch.cat([latent, known], dim=1))
        logits, axes, gains = (head(controls).float() for head in (self.shares, self.axes, self.gains))
        levels = self.levels(known).float()
        with torch.autocast(self.device.type, enabled=False):
            asked = self.asked(labels)
            phases = self._phases(asked.detach(), known.detach(), windows, leads, rng)
            linear = torch.cat([known[:, :_SETTING_LABELS], labels[:, _SETTING_LABELS:]], dim=1)
            levels = (self.level_slopes[0] + linear @ self.level_slopes[1:] + 0.1 * levels).view(-1, 2, KNOTS)

            shape = self.settings.residual_gain * shape + 2 * self.mean_envelope
            gains = gains.view(count, BANDS, GAINS).exp()
            terms = self.law.terms(known, phases[:, 0])
            ln_envelopes = shape[:, :, :2] + self.law.ln_envelopes(terms, factors[:, :FACTORS], gains, rng)
            amplitudes = self._balanced(self._falling(ln_envelopes), phases, levels[:, 0].detach())
            drawn_out = self.law.polarisation(gains, rng) * (shape[:, :, 2:] + axes[:, :, None, None]).exp()
            shares = self.impulse_shares(logits - self._impulse_discount(phases), labels)
            return Outline(asked, phases, _mixing(amplitudes, drawn_out), shares, levels)

    def excited(
        self, outline: Outline, rows: Tensor, samples: int, rng: np.random.Generator
    ) -> tuple[ScaledSynthesis, Tensor, Tensor]:
        """For some `rows` of an outline that have one length: their synthesis, white spectra and tapers."""
        synthesis, phases = scaled_synthesis(self.post_processing, samples, self.device), outline.phases[rows]
        on_grid = outline.envelopes[rows].flatten(1, 2) @ timing.to_grid(
            phases, self._frame_times(outline, rows), samples
        )
        white = synthesis.white_spectrum(on_grid.view(len(rows), BANDS, 4, -1), outline.shares[rows], rng)
        return synthesis, white, synthesis.taper(timing.ONSET_S + phases.sum(dim=1))

    def _frame_times(self, outline: Outline, rows: Tensor) -> Tensor:
        return timing.frame_times(outline.phases)[rows]  # of the whole batch, since fewer rows would round otherwise

    def corrections(self) -> list[Tensor]:
        """The learnt one gives up some of the spectrum's fit for that of PGA and PGV. Left so, a spectrum that is
        unusually high at one period would come out 7% short there, so a second corrects each period alone."""
        return [*super().corrections(), self.to_knots]

    def windows(self, labels: Tensor, tectonics: Tensor | None = None) -> Tensor:
        """The samples that each motion wants, as far as the settings allow."""
        crustal = torch.ones_like(labels[:, 0], dtype=torch.bool)
        if tectonics is not None:
            crustal = _is_crustal(tectonics).to(self.device)
        lead = self.law.lead(self.within_limits(labels), self.settings.roomy_lead)
        wanted = timing.window_for(lead, self.asked(labels)[:, DURATION].exp(), crustal)
        return wanted.minimum(torch.where(crustal, self.crustal_samples, self.samples))

    def like(self, labels: Tensor, rng: np.random.Generator, recorders: Recorders) -> Fake:
        others = labels[len(recorders.windows) :].detach()
        windows = torch.cat([recorders.windows, self.windows(others)])
        leads = torch.cat([recorders.leads, torch.full_like(others[:, 0], torch.nan)])
        return self.forward(labels, rng, windows=windows, leads=leads)

    def windows_of_records(self, leads: Tensor, durations: Tensor, tectonics: Tensor) -> Tensor:
        return timing.window_for(leads, durations, _is_crustal(tectonics)).clamp(max=self.samples)

    def fade(self, samples: int, leads: Tensor, durations: Tensor) -> Tensor:
        return scaled_synthesis(self.post_processing, samples, leads.device).taper(timing.ONSET_S + leads + durations)

    def lengths(self, scenarios: Tensor, values: Tensor, tectonics: Tensor | None = None) -> np.ndarray:
        parts = (each.split(self.batch) for each in (scenarios, values, torch.arange(len(scenarios))))
        # A batch at a time, as the motions are made, so that rounding cannot make the two differ.
        windows = [
            self.windows(self.standardise(self.labels(part, traits)), None if tectonics is None else tectonics[rows])
            for part, traits, rows in zip(*parts, strict=True)
        ]
        return torch.cat(windows).cpu().numpy()

    def fitted_to_windows(self, scenarios: Tensor, values: Tensor, tectonics: Tensor | None) -> tuple[Tensor, Tensor]:
        """The traits, with any duration that is too long for the longest window cut, and each motion's samples."""
        windows = self.windows(self.standardise(self.labels(scenarios, values)), tectonics)
        values = values.clone()
        values[:, DURATION] = values[:, DURATION].minimum(timing.longest_duration(windows).log())
        return values, windows

    def disobedience(self, fake: Fake) -> Tensor:
        assert isinstance(fake, Corrected) and fake.windows is not None
        with torch.autocast(self.device.type, enabled=False):
            asked, paired = self.asked(fake.labels.detach()), self.components > 1
            (made,) = by_window(
                fake.windows, lambda _, __, motions: (measuring.measure_traits(motions, paired),), fake.waveforms
            )
            shapes = (made - asked)[:, SHAPES].square() @ asked.new_tensor(_SHAPE_WEIGHTS)
            # The squared misfit alone is least for pulses that vary too little, so their distribution is held as well.
            made_pulses, asked_pulses = made[:, PULSE].sort().values, asked[:, PULSE].sort().values
            pulses = _PULSE_WEIGHT * torch.sigmoid(3 * asked_pulses + 2) * (made_pulses - asked_pulses).square()
            return (self.peak_misfits(fake, made, asked).sum(dim=1) + shapes + pulses).mean() / 10

    def _phases(
        self, asked: Tensor, labels: Tensor, windows: Tensor, leads: Tensor | None, rng: np.random.Generator
    ) -> Tensor:
        """(batch, 3): the lead, D5-75 and D75-95 in s."""
        duration = asked[:, DURATION].exp().minimum(timing.longest_duration(windows))
        least = self.settings.least_share
        strong = duration * asked[:, EARLY_SHARE].sigmoid().clamp(least, 1 - least)
        drawn = self.law.lead(labels, labels.new_tensor(rng.random((len(labels),))))
        lead = drawn if leads is None else torch.where(leads.isnan(), drawn, leads)
        return torch.column_stack([lead.minimum(timing.longest_lead(windows, duration)), strong, duration - strong])

    def _balanced(self, ln_envelopes: Tensor, phases: Tensor, levels: Tensor) -> Tensor:
        """Amplitudes, raised or lowered in each phase until the horizontals' energy builds up as the time axis says.

        The phases' shares are not learnt. The discriminator's time axis stretches with a motion but passes no gradient,
        so a network that could move them would make its motions ever longer.
        """
        amplitudes = (ln_envelopes - ln_envelopes.detach().amax(dim=3, keepdim=True)).clamp(min=-10).exp()
        energies = amplitudes[:, :, 0].square() * timing.frame_widths(timing.frame_times(phases))[:, None]
        by_band = (2 * levels).softmax(dim=1) @ self.band_energies
        ln_wanted = levels.new_tensor(timing.PHASE_SHARES).log()
        ln_gain = torch.zeros_like(energies[:, :1])
        for _ in range(self.settings.balancing_steps):
            by_phase = (energies * ln_gain.exp()) @ self.phase_of_frames
            # The synthesis gives each band its own total, whatever the level of its envelope.
            found = (by_band[:, None] @ (by_phase / by_phase.sum(dim=2, keepdim=True))) / by_band.sum(1)[:, None, None]
            ln_gain = ln_gain + (ln_wanted - found.log()) @ self.phase_gains
        return amplitudes * (ln_gain[:, None] / 2).exp()

    def _falling(self, ln_envelopes: Tensor) -> Tensor:
        """Most records end too soon to teach that the late coda only falls."""
        early = int((timing.PROGRESS[3] < self.settings.falling_after).sum())
        return torch.cat([ln_envelopes[..., :early], ln_envelopes[..., early:].cummin(dim=3).values], dim=3)

    def _impulse_discount(self, phases: Tensor) -> Tensor:
        excess = (phases[:, 1:2] / phases.new_tensor(self.settings.impulse_seconds)).log().clamp(min=0)
        return (excess * phases.new_tensor(self.settings.impulse_rates)).repeat(1, BANDS * 2)


def _is_crustal(tectonics: Tensor) -> Tensor:
    return ~torch.isin(tectonics, tectonics.new_tensor(_SUBDUCTION))


def _phases_of(passed: np.ndarray) -> np.ndarray:
    """(4, frames): each frame's part in each phase, from how far it is past each of the three boundaries."""
    beyond = np.vstack([np.ones(FRAMES), passed.clip(0, 1), np.zeros(FRAMES)])
    return np.asarray(beyond[:-1] - beyond[1:])


def _mixing(amplitudes: Tensor, drawn_out: Tensor) -> Tensor:
    """(batch, bands, 4, frames), as `ScaledSynthesis` takes them. Polarisation keeps the horizontals' power."""
    along, across = drawn_out.unbind(dim=2)
    horizontal = amplitudes[:, :, 0] * (1 + along**2 + across**2).rsqrt()
    entries = [horizontal * (1 + along), horizontal * (1 - along), horizontal * across, amplitudes[:, :, 1]]
    return torch.stack(entries, dim=2)
