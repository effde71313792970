"""From envelopes to a white spectrum of three components, and from that and its levels to an accelerogram.

Noise is modulated in seven bands an octave apart. The four lowest share their noise, so that long periods add up to
one short swing where the envelopes are short. An impulse takes a share of each band's energy: once the spectrum is
shaped, it is a velocity pulse or a spike. The shaping has minimum phase, so no motion runs ahead of its cause.

`Synthesis` holds what does not depend on the time axis. Bins and rates are given for a window of 8,192 samples, and a
window that is some times longer has that many times more.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from gmgm.amplitudes.traits import PERIODS
from gmgm.models.parts.bands import hats, noise_levels
from gmgm.motions.filters import PostProcessing, zero_phase_gain
from gmgm.motions.layout import DT, PAD, SAMPLES

BANDS = 7  # centred on 0.2 to 12.5 Hz; the first and the last reach to the ends
CENTRES_HZ = 16 / (SAMPLES * DT) * 2.0 ** np.arange(BANDS)
IMPULSES = 2
KNOTS_HZ = np.sort([30, 14, *(1 / np.array(PERIODS))])  # where the level of the spectrum is set
KNOTS = len(KNOTS_HZ)

GRID = 512  # steps of 0.16 s, at which envelopes on the scaled time axis are given

_BINS = 3072  # up to 37.5 Hz
_GROUPS = ((4, 256, 0), (1, 512, 0), (1, 768, 256), (1, 2560, 512))  # bands, complex samples of each, first bin
PLACES = 256  # times at which an impulse may fall, common to all rates
IMPULSE_BANDS = (2, 4)  # whose envelope places each impulse
_MOST_OPEN = 0.65  # radians; its tangent is the largest ratio of the axes of an impulse's ellipse
_GAIN_POINTS = 96  # frequencies at which a gain is computed; it is interpolated between them
_SETTLE_S = 12.0
# The coda fades out over the shortest time if the shaking fills the trace, and over the longest if it leaves room.
FADE_S = (10.0, 30.0)
_FADED_SHARE = 0.6  # on the scaled time axis, of what the window has left after 95% of the energy


class Synthesis(nn.Module):
    noise: Tensor
    knot_means: Tensor
    log_gains: Tensor
    to_bins: Tensor
    to_velocity: Tensor
    start: Tensor
    seconds_left: Tensor
    arch: Tensor

    def __init__(self, passband: PostProcessing, samples: int = SAMPLES) -> None:
        super().__init__()
        self.samples, self.multiple = samples, samples // SAMPLES
        self.groups = [(count, rate * self.multiple, first * self.multiple) for count, rate, first in _GROUPS]
        bins, hz = _BINS * self.multiple, np.fft.rfftfreq(samples, DT)
        self._keep("noise", noise_levels(), torch.complex64)

        groups = np.split(band_windows(hz[:bins]), np.cumsum([count for count, _, _ in _GROUPS])[:-1])
        power = sum(group.sum(axis=0) ** 2 for group in groups)  # bands of one group add in amplitude
        for (_, rate, first), group in zip(self.groups, groups, strict=True):
            window = (group / np.sqrt(power))[:, first : first + rate]
            self._keep(f"windows{rate}", np.repeat(window[:, None, :, None], 2, axis=3))

        ln_hz = np.log(np.maximum(hz, hz[1]))
        knots = hats(ln_hz, np.log(KNOTS_HZ))
        self._keep("knot_means", np.repeat(knot_means(samples)[:bins], 2, axis=0))
        points = np.unique(np.r_[np.arange(24), np.geomspace(24, _BINS - 1, _GAIN_POINTS - 24).round()]).astype(int)
        points *= self.multiple
        self._keep(
            "log_gains", np.stack([knots[:, points], _minimum_phase(knots)[:, points]], axis=1).reshape(KNOTS, -1)
        )
        self._keep("to_bins", hats(np.arange(bins), points))

        # Below the first knot acceleration falls with the square of frequency, as a source's spectrum does.
        fixed = 2 * np.minimum(ln_hz - np.log(KNOTS_HZ[0]), 0)
        fixed -= 0.5 * np.log1p((passband.low_hz / np.maximum(hz, hz[1] / 2)) ** 4)
        high_cut = zero_phase_gain(passband.sections(DT), samples)
        gain = np.exp(fixed + 1j * _minimum_phase(fixed)) * np.where(hz > 5, high_cut, 1)
        difference = (1 - np.exp(-2j * np.pi * hz[1:bins] * DT)) / DT
        self._keep("to_velocity", np.append(0, gain[1:bins] / difference) / DT, torch.complex64)

        seconds = np.arange(samples) * DT
        arch = np.sin(np.pi * np.minimum(seconds / _SETTLE_S, 1)) ** 2
        self._keep("start", np.sin(np.pi / 2 * np.minimum(seconds / (PAD * DT), 1)) ** 2)
        self._keep("seconds_left", seconds[::-1].copy())
        self._keep("arch", arch / arch.sum())

    def _keep(self, name: str, values: np.ndarray, dtype: torch.dtype = torch.float32) -> None:
        self.register_buffer(name, torch.tensor(values, dtype=dtype), persistent=False)

    def ln_levels(self, white: Tensor) -> Tensor:
        """How far chance has moved a white spectrum from 1 about each knot, (batch, 2, knots): horizontal, vertical."""
        power = _product(torch.view_as_real(white).flatten(2).square(), self.knot_means)
        # The floor keeps a chance hole in the spectrum from being filled by a gain that would ring.
        return 0.5 * torch.log(torch.stack([power[:, :2].mean(dim=1), power[:, 2]], dim=1) + 0.1)

    def accelerations(self, white: Tensor, ln_levels: Tensor, taper: Tensor) -> Tensor:
        """(batch, 3, samples) whose Fourier amplitude is about exp(`ln_levels`) (batch, 2, knots), in the unit times s.

        The taper is on velocity, so the ground starts and ends at rest. What displacement it leaves is taken up by a
        faint arch of velocity at the start, where the shaking hides it.
        """
        size, phase = _product(ln_levels, self.log_gains).chunk(2, dim=2)
        size = size.exp()
        real, imaginary = _product(size * phase.cos(), self.to_bins), _product(size * phase.sin(), self.to_bins)
        gain = torch.complex(real, imaginary) * self.to_velocity
        spectrum = torch.cat([white[:, :2] * gain[:, :1], white[:, 2:] * gain[:, 1:]], dim=1)
        velocity = torch.fft.irfft(spectrum, self.samples) * taper
        velocity = torch.addcmul(velocity, velocity.sum(dim=2, keepdim=True), self.arch, value=-1)
        return (velocity - velocity.roll(1, dims=2)) / DT

    def _taper(self, fade: Tensor) -> Tensor:
        """(batch, 1, samples): a rise over the first second, and a fall over the last `fade` seconds."""
        return self.start * torch.sin(np.pi / 2 * (self.seconds_left / fade[:, None, None]).clamp(max=1)).square()

    def _noise(self, batch: int, rate: int, rng: np.random.Generator) -> Tensor:
        """Complex normal numbers, (batch, 1, 3, rate)."""
        draws = torch.from_numpy(rng.integers(len(self.noise), size=(batch, 3 * rate), dtype=np.uint16))
        return self.noise.index_select(0, draws.to(self.noise.device, torch.int32).ravel()).view(batch, 1, 3, rate)

    def _spectrum(self, signals: list[Tensor], impulses: Tensor, places: Tensor) -> Tensor:
        """From each group's noise (batch, bands, 3, rate, 2) and the impulses (batch, bands, 3, impulses, 2)."""
        pieces = []
        by_group = impulses.split([count for count, _, _ in self.groups], dim=1)
        for (count, rate, first), signal, impulse in zip(self.groups, signals, by_group, strict=True):
            at = (places * (rate // (PLACES * self.multiple)))[:, None, None, :, None].expand_as(impulse)
            # Sampled at a low rate, a band's spectrum repeats itself, so its own bins are a rotation of the FFT's.
            spectra = torch.fft.fft(torch.view_as_complex(signal.scatter_add_(3, at, impulse))).roll(-first, dims=3)
            spectra = torch.view_as_real(spectra) * self.get_buffer(f"windows{rate}")
            pieces.append(spectra.sum(dim=1) if count > 1 else spectra[:, 0])
        spectrum = functional.pad(pieces[-1], (0, 0, self.groups[-1][2], 0))
        for (_, rate, first), piece in zip(self.groups[:-1], pieces[:-1], strict=True):
            spectrum[:, :, first : first + rate] += piece
        return torch.view_as_complex(spectrum)


class ScaledSynthesis(Synthesis):
    """For envelopes that have been laid on an even grid of time, in a window of any multiple of 82 s."""

    def white_spectrum(self, envelopes: Tensor, shares: Tensor, rng: np.random.Generator) -> Tensor:
        """(batch, 3, bins), with an expected power of about 1 in each bin of each component.

        `envelopes` are (batch, bands, 4, grid): the entries xx, yy and xy of the symmetric matrix that mixes two
        horizontal noises, and the vertical's envelope. `shares` (batch, bands, 2, 1 + impulses) split the horizontal
        and the vertical energy between noise and impulses.
        """
        batch = len(envelopes)
        xx, yy, xy, zz = envelopes.square().mean(dim=3).unbind(dim=2)
        horizontal = (xx + yy) / 2 + xy
        energy = torch.stack([horizontal, horizontal, horizontal, zz], dim=2)
        amplitudes = (shares + 1e-12).sqrt()
        envelopes = envelopes * (amplitudes[:, :, [0, 0, 0, 1], 0] * (energy + 1e-20).rsqrt())[..., None]

        xx, yy, xy, _ = envelopes.detach()[:, IMPULSE_BANDS].unbind(dim=2)
        places = impulse_places(functional.avg_pool1d(xx + yy, GRID // PLACES), rng)
        across, along = (2 * xy * (xx + yy)).sum(dim=2), (xx.square() - yy.square()).sum(dim=2)
        major_axes = 0.5 * np.arctan2(across.cpu().numpy(), along.cpu().numpy())
        unit_impulses = envelopes.new_tensor(random_impulses(major_axes, rng))
        impulses = amplitudes[:, :, [0, 0, 1], 1:, None] * unit_impulses[:, None]

        signals = []
        by_group = envelopes.split([count for count, _, _ in self.groups], dim=1)
        for (count, rate, _), group in zip(self.groups, by_group, strict=True):
            sampled = functional.interpolate(group.flatten(1, 2) / np.sqrt(rate), rate, mode="linear")
            xx, yy, xy, zz = sampled.view(batch, count, 4, 1, rate).unbind(dim=2)
            x, y, z = torch.view_as_real(self._noise(batch, rate, rng)).transpose(3, 4).contiguous().unbind(dim=2)
            signal = torch.stack([xx * x + xy * y, xy * x + yy * y, zz * z], dim=2)
            signals.append(signal.transpose(3, 4).contiguous())
        return self._spectrum(signals, impulses, places)

    def taper(self, t95: Tensor) -> Tensor:
        """(batch, 1, samples), for motions that have 95% of their energy `t95` seconds into the window."""
        left = self.samples * DT - t95
        return self._taper((_FADED_SHARE * left).clamp(FADE_S[0], FADE_S[1] * self.multiple))


@cache
def scaled_synthesis(passband: PostProcessing, samples: int, device: torch.device) -> ScaledSynthesis:
    """It has no weights, so all generators share one for each length."""
    with torch.inference_mode(False):  # training may meet a length that generation met first
        return ScaledSynthesis(passband, samples).to(device)


def band_windows(hz: np.ndarray) -> np.ndarray:
    """(bands, frequencies): overlapping windows that sum to one."""
    octave = np.log2(np.maximum(hz / CENTRES_HZ[0], 1)).clip(0, BANDS - 1)
    return np.asarray(np.cos(np.pi / 2 * (octave - np.arange(BANDS)[:, None]).clip(-1, 1)) ** 2)


def knot_means(samples: int = SAMPLES) -> np.ndarray:
    """The matrix (bins of a real FFT, knots) that averages about each knot."""
    hz = np.fft.rfftfreq(samples, DT)
    edges = np.log([KNOTS_HZ[0] / 1.5, *KNOTS_HZ, KNOTS_HZ[-1] * 1.1])
    weights = hats(np.log(np.maximum(hz, hz[1])), edges)[1:-1] / np.maximum(hz, hz[1])
    return np.asarray((weights / weights.sum(axis=1, keepdims=True)).T)


def _product(values: Tensor, matrix: Tensor) -> Tensor:
    """`values @ matrix`. A lone motion is doubled, or the library would round it otherwise than one in a batch."""
    return (values.repeat(2, 1, 1) @ matrix)[:1] if len(values) == 1 else values @ matrix


def _minimum_phase(log_gains: np.ndarray) -> np.ndarray:
    """The phase of the causal filter that has each ln gain, by folding its cepstrum."""
    cepstrum = np.fft.irfft(log_gains)
    cepstrum[..., cepstrum.shape[-1] // 2 :] = 0
    return np.asarray(2 * np.fft.rfft(cepstrum).imag)


def impulse_places(envelopes: Tensor, rng: np.random.Generator) -> Tensor:
    """Places (batch, impulses), with chances that go as the fourth power of `envelopes` (batch, impulses, places)."""
    below = (envelopes**4).cumsum(dim=2)
    drawn = below[..., -1:] * envelopes.new_tensor(rng.random((len(envelopes), IMPULSES, 1)))
    return (below < drawn).sum(dim=2).clamp(max=envelopes.shape[2] - 1)


def random_impulses(azimuths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(batch, 3, impulses, 2): complex amplitudes of random phase, which go round an ellipse along each azimuth."""
    openness = rng.uniform(-_MOST_OPEN, _MOST_OPEN, azimuths.shape)
    major, minor = np.sqrt(2) * np.cos(openness), 1j * np.sqrt(2) * np.sin(openness)
    cos, sin = np.cos(azimuths), np.sin(azimuths)
    sizes = np.stack([cos * major - sin * minor, sin * major + cos * minor, np.ones_like(cos)], axis=1)
    values = sizes * np.exp(2j * np.pi * rng.random((len(azimuths), 2, IMPULSES)))[:, [0, 0, 1]]
    return np.stack([values.real, values.imag], axis=-1)
