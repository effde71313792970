"""From envelopes to a white spectrum of three components, and from that and its levels to an accelerogram.

Noise is modulated in seven bands an octave apart. The four lowest share their noise, so that long periods add up to
one short swing where the envelopes are short. An impulse takes a share of each band's energy: once the spectrum is
shaped, it is a velocity pulse or a spike. The shaping has minimum phase, so no motion runs ahead of its cause.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gmgm.amplitudes.traits import PERIODS
from gmgm.models.parts.bands import frame_shares, hats, noise_levels
from gmgm.motions.filters import PostProcessing, zero_phase_gain
from gmgm.motions.layout import DT, PAD, SAMPLES

BANDS = 7  # centred on 0.2 to 12.5 Hz; the first and the last reach to the ends
IMPULSES = 2
KNOTS_HZ = np.sort([30, 14, *(1 / np.array(PERIODS))])  # where the level of the spectrum is set
KNOTS = len(KNOTS_HZ)

_BINS = 3072  # up to 37.5 Hz
_FIRST_CENTRE = 16  # bin
_GROUPS = ((4, 256, 0), (1, 512, 0), (1, 768, 256), (1, 2560, 512))  # bands, complex samples of each, first bin
_GRID = 256  # times at which an impulse may fall, common to all rates
_IMPULSE_BANDS = (2, 4)  # whose envelope places each impulse
_TURN = 0.5  # radians; the major axis wanders by this standard deviation from one band to the next
_MOST_OPEN = 0.65  # radians; its tangent is the largest ratio of the axes of an impulse's ellipse
_GAIN_POINTS = 96  # frequencies at which a gain is computed; it is interpolated between them
_SETTLE_S = 12.0
# The coda fades out over the shortest time if the shaking fills the trace, and over the longest if it leaves room.
_FADE_S = (10.0, 30.0)
_FADE_BY_DURATION_S = (60.0, 35.0)  # D5-95 at which each is reached


@dataclass(frozen=True)
class Excitation:
    """`log_envelopes` (batch, bands, 3, frames) are of the major axis, the minor axis and the vertical, at any level.
    `shares` (batch, bands, 2, 1 + impulses) split the horizontal and the vertical energy between noise and impulses."""

    log_envelopes: Tensor
    shares: Tensor


class Synthesis(nn.Module):
    frame_seconds: Tensor
    frame_weights: Tensor
    noise: Tensor
    knot_means: Tensor
    log_gains: Tensor
    to_bins: Tensor
    to_velocity: Tensor
    start: Tensor
    seconds_left: Tensor
    arch: Tensor

    def __init__(self, passband: PostProcessing) -> None:
        super().__init__()
        frames, hz = frame_shares(), np.fft.rfftfreq(SAMPLES, DT)
        self._keep("frame_seconds", frames * SAMPLES * DT)
        self._keep("frame_weights", hats(np.arange(SAMPLES) / SAMPLES, frames).mean(axis=1))
        self._keep("noise", noise_levels(), torch.complex64)

        octave = np.log2(np.maximum(np.arange(_BINS), 1) / _FIRST_CENTRE).clip(0, BANDS - 1)
        windows = np.cos(np.pi / 2 * (octave - np.arange(BANDS)[:, None]).clip(-1, 1)) ** 2
        groups = np.split(windows, np.cumsum([count for count, _, _ in _GROUPS])[:-1])
        power = sum(group.sum(axis=0) ** 2 for group in groups)  # bands of one group add in amplitude
        for (_, rate, first), group in zip(_GROUPS, groups, strict=True):
            window = (group / np.sqrt(power))[:, first : first + rate]
            self._keep(f"windows{rate}", np.repeat(window[:, None, :, None], 2, axis=3))
            self._keep(f"to_samples{rate}", hats(np.arange(rate) / rate, frames) / np.sqrt(rate))

        ln_hz = np.log(np.maximum(hz, hz[1]))
        knots = hats(ln_hz, np.log(KNOTS_HZ))
        self._keep("knot_means", np.repeat(knot_means()[:_BINS], 2, axis=0))
        points = np.unique(np.r_[np.arange(24), np.geomspace(24, _BINS - 1, _GAIN_POINTS - 24).round()]).astype(int)
        self._keep(
            "log_gains", np.stack([knots[:, points], _minimum_phase(knots)[:, points]], axis=1).reshape(KNOTS, -1)
        )
        self._keep("to_bins", hats(np.arange(_BINS), points))

        # Below the first knot acceleration falls with the square of frequency, as a source's spectrum does.
        fixed = 2 * np.minimum(ln_hz - np.log(KNOTS_HZ[0]), 0)
        fixed -= 0.5 * np.log1p((passband.low_hz / np.maximum(hz, hz[1] / 2)) ** 4)
        high_cut = zero_phase_gain(passband.sections(DT), SAMPLES)
        gain = np.exp(fixed + 1j * _minimum_phase(fixed)) * np.where(hz > 5, high_cut, 1)
        difference = (1 - np.exp(-2j * np.pi * hz[1:_BINS] * DT)) / DT
        self._keep("to_velocity", np.append(0, gain[1:_BINS] / difference) / DT, torch.complex64)

        seconds = np.arange(SAMPLES) * DT
        arch = np.sin(np.pi * np.minimum(seconds / _SETTLE_S, 1)) ** 2
        self._keep("start", np.sin(np.pi / 2 * np.minimum(seconds / (PAD * DT), 1)) ** 2)
        self._keep("seconds_left", seconds[::-1].copy())
        self._keep("arch", arch / arch.sum())

    def _keep(self, name: str, values: np.ndarray, dtype: torch.dtype = torch.float32) -> None:
        self.register_buffer(name, torch.tensor(values, dtype=dtype), persistent=False)

    def white_spectrum(self, excitation: Excitation, rng: np.random.Generator) -> Tensor:
        """(batch, 3, bins), at a random azimuth, with an expected power of about 1 in each bin of each component."""
        envelopes = self._unit_energy(excitation.log_envelopes)
        batch, device = len(envelopes), envelopes.device
        amplitudes = (excitation.shares[:, :, [0, 0, 1]] + 1e-12).sqrt()  # (batch, bands, 3, 1 + impulses)
        steps = _TURN * rng.standard_normal((batch, BANDS))
        azimuths = rng.uniform(0, 2 * np.pi, (batch, 1)) + steps.cumsum(axis=1)
        turns = envelopes.new_tensor(_rotations(azimuths))
        places = self._impulse_places(envelopes, rng)
        unit_impulses = envelopes.new_tensor(_unit_impulses(azimuths[:, _IMPULSE_BANDS], rng))
        impulses = amplitudes[..., 1:, None] * unit_impulses[:, None]  # (batch, bands, 3, impulses, 2)

        counts = [count for count, _, _ in _GROUPS]
        parts = (each.split(counts, dim=1) for each in (envelopes * amplitudes[..., :1], turns, impulses))
        pieces = []
        for (count, rate, first), envelope, turn, impulse in zip(_GROUPS, *parts, strict=True):
            draws = rng.integers(len(self.noise), size=batch * 3 * rate, dtype=np.uint16)
            noise = self.noise.index_select(0, torch.from_numpy(draws).to(device, torch.int32)).view(batch, 1, 3, rate)
            signal = torch.view_as_real(noise * (envelope.contiguous() @ self.get_buffer(f"to_samples{rate}")))
            signal = (turn @ signal.flatten(3)).view(batch, count, 3, rate, 2)
            at = (places * (rate // _GRID))[:, None, None, :, None].expand_as(impulse)
            # Sampled at a low rate, a band's spectrum repeats itself, so its own bins are a rotation of the FFT's.
            spectra = torch.fft.fft(torch.view_as_complex(signal.scatter_add_(3, at, impulse))).roll(-first, dims=3)
            spectra = torch.view_as_real(spectra) * self.get_buffer(f"windows{rate}")
            pieces.append(spectra.sum(dim=1) if count > 1 else spectra[:, 0])
        spectrum = functional.pad(pieces[-1], (0, 0, _GROUPS[-1][2], 0))
        for (_, rate, first), piece in zip(_GROUPS[:-1], pieces[:-1], strict=True):
            spectrum[:, :, first : first + rate] += piece
        return torch.view_as_complex(spectrum)

    def ln_levels(self, white: Tensor) -> Tensor:
        """How far chance has moved a white spectrum from 1 about each knot, (batch, 2, knots): horizontal, vertical."""
        power = torch.view_as_real(white).flatten(2).square() @ self.knot_means
        # The floor keeps a chance hole in the spectrum from being filled by a gain that would ring.
        return 0.5 * torch.log(torch.stack([power[:, :2].mean(dim=1), power[:, 2]], dim=1) + 0.1)

    def taper(self, duration: Tensor) -> Tensor:
        """(batch, 1, samples), for motions whose D5-95 in s is `duration`."""
        (longest, shortest), (least, most) = _FADE_BY_DURATION_S, _FADE_S
        fade = least + (most - least) * ((longest - duration) / (longest - shortest)).clamp(0, 1)
        return self.start * torch.sin(np.pi / 2 * (self.seconds_left / fade[:, None, None]).clamp(max=1)).square()

    def accelerations(self, white: Tensor, ln_levels: Tensor, taper: Tensor) -> Tensor:
        """(batch, 3, samples) whose Fourier amplitude is about exp(`ln_levels`) (batch, 2, knots), in the unit times s.

        The taper is on velocity, so the ground starts and ends at rest. What displacement it leaves is taken up by a
        faint arch of velocity at the start, where the shaking hides it.
        """
        size, phase = (ln_levels @ self.log_gains).chunk(2, dim=2)
        size = size.exp()
        real, imaginary = (size * phase.cos()) @ self.to_bins, (size * phase.sin()) @ self.to_bins
        gain = torch.complex(real, imaginary) * self.to_velocity
        spectrum = torch.cat(
            [
                white[:, :2] * gain[:, :1],
                white[:, 2:] * gain[:, 1:],
            ],
            dim=1,
        )
        velocity = torch.fft.irfft(spectrum, SAMPLES) * taper
        velocity = torch.addcmul(velocity, velocity.sum(dim=2, keepdim=True), self.arch, value=-1)
        return (velocity - velocity.roll(1, dims=2)) / DT

    def _unit_energy(self, log_envelopes: Tensor) -> Tensor:
        """Envelopes with a mean square of 1 in each band: the vertical's, and the two horizontals' on average."""
        envelopes = torch.exp((log_envelopes - log_envelopes.detach().amax(dim=(2, 3), keepdim=True)).clamp(min=-14))
        energy = envelopes.square() @ self.frame_weights
        pair = energy[:, :, :2].mean(dim=2)
        return envelopes * torch.stack([pair, pair, energy[:, :, 2]], dim=2).rsqrt()[..., None]

    def _impulse_places(self, envelopes: Tensor, rng: np.random.Generator) -> Tensor:
        """Places on the grid, (batch, impulses), with chances that go as the fourth power of the envelope."""
        chances = (envelopes.detach()[:, _IMPULSE_BANDS, 0] @ self.get_buffer(f"to_samples{_GRID}")) ** 4
        below = chances.cumsum(dim=2)
        drawn = below[..., -1:] * envelopes.new_tensor(rng.random((len(envelopes), IMPULSES, 1)))
        return (below < drawn).sum(dim=2).clamp(max=_GRID - 1)


def knot_means() -> np.ndarray:
    """The matrix (bins of a real FFT, knots) that averages about each knot."""
    hz = np.fft.rfftfreq(SAMPLES, DT)
    edges = np.log([KNOTS_HZ[0] / 1.5, *KNOTS_HZ, KNOTS_HZ[-1] * 1.1])
    weights = hats(np.log(np.maximum(hz, hz[1])), edges)[1:-1] / np.maximum(hz, hz[1])
    return np.asarray((weights / weights.sum(axis=1, keepdims=True)).T)


def _minimum_phase(log_gains: np.ndarray) -> np.ndarray:
    """The phase of the causal filter that has each ln gain, by folding its cepstrum."""
    cepstrum = np.fft.irfft(log_gains)
    cepstrum[..., SAMPLES // 2 :] = 0
    return np.asarray(2 * np.fft.rfft(cepstrum).imag)


def _unit_impulses(azimuths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(batch, 3, impulses, 2): complex amplitudes of random phase, which go round an ellipse along each azimuth."""
    openness = rng.uniform(-_MOST_OPEN, _MOST_OPEN, azimuths.shape)
    major, minor = np.sqrt(2) * np.cos(openness), 1j * np.sqrt(2) * np.sin(openness)
    cos, sin = np.cos(azimuths), np.sin(azimuths)
    sizes = np.stack([cos * major - sin * minor, sin * major + cos * minor, np.ones_like(cos)], axis=1)
    values = sizes * np.exp(2j * np.pi * rng.random((len(azimuths), 2, IMPULSES)))[:, [0, 0, 1]]
    return np.stack([values.real, values.imag], axis=-1)


def _rotations(azimuths: np.ndarray) -> np.ndarray:
    """Matrices (..., 3, 3) that turn the two horizontals and leave the vertical."""
    cos, sin, zero = np.cos(azimuths), np.sin(azimuths), np.zeros_like(azimuths)
    return np.stack([cos, -sin, zero, sin, cos, zero, zero, zero, zero + 1], axis=-1).reshape(*azimuths.shape, 3, 3)
