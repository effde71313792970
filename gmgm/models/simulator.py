"""Ground motions by the stochastic method of Boore (2003), Pure and Applied Geophysics 160, 635-676."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from gmgm.errors import InputError
from gmgm.motions.layout import DT, PAD, SAMPLES
from gmgm.motions.motions import Motions
from gmgm.motions.protocol import ValidRange, checked_epsilon, checked_seed, expand_scenarios

_BLOCK = 16  # waveforms whose spectra fit the cache together
_BETA, _DENSITY = 3.5, 2.8  # km/s and g/cm^3 at the source
_LOW_CUT_HZ = 0.1
_FREQUENCY = fft.rfftfreq(SAMPLES, DT).astype(np.float32)
# Generic rock, with a Vs30 of 620 m/s (Boore and Joyner, 1997): Hz and amplification.
_ROCK = (
    (0.01, 0.09, 0.16, 0.51, 0.80, 1.25, 2.26, 3.17, 6.05, 16.6, 61.2),
    (1.00, 1.10, 1.18, 1.42, 1.58, 1.74, 2.06, 2.25, 2.58, 3.13, 4.00),
)
# Hz and the power of Vs30 in the amplification: rounded from the linear site term of Boore et al. (2014).
_VS30_POWER = ((0.1, 0.3, 1.0, 3.0, 10.0), (-0.65, -1.0, -1.05, -0.85, -0.5))


@dataclass(frozen=True)
class Simulator:
    """A Brune point source in an active crust, with a linear site: S waves only, and no pulses or basin waves.

    Each waveform has its own stress drop, Q, kappa, path term, and site terms at low and high frequency. These are
    lognormal with the `sigmas`, in that order, and their standard normal draws are the six epsilons.
    """

    stress_bar: float = 100.0
    q0: float = 180.0  # Q = q0 f^0.45
    kappa_s: float = 0.04
    sigmas: tuple[float, ...] = (0.5, 0.2, 0.3, 0.3, 0.38, 0.38)

    epsilons: ClassVar[int] = 6

    def __post_init__(self) -> None:
        if not min(self.stress_bar, self.q0, self.kappa_s) > 0 or len(self.sigmas) != self.epsilons:
            raise InputError(f"{self} cannot be simulated. Give stress_bar, q0 and kappa_s above 0, and six sigmas.")

    @property
    def valid_range(self) -> ValidRange:
        return ValidRange(mw=(5.0, 7.5), rrup=(3.0, 150.0), vs30=(180.0, 900.0))

    def generate(
        self,
        mw: ArrayLike,
        rrup: ArrayLike,
        vs30: ArrayLike,
        n: int = 1,
        seed: int | None = None,
        epsilon: ArrayLike | None = None,
    ) -> Motions:
        """`n` motions for each scenario, in scenario order, starting at sample 100."""
        scenarios = expand_scenarios(mw, rrup, vs30, n)
        self.valid_range.warn_outside(scenarios, "the simulator")
        random = np.random.default_rng(checked_seed(seed))
        shape = (len(scenarios), self.epsilons)
        draws = random.standard_normal(shape) if epsilon is None else checked_epsilon(epsilon, shape)
        acceleration = np.empty((len(scenarios), 1, SAMPLES), np.float32)
        for start in range(0, len(scenarios), _BLOCK):
            block = slice(start, start + _BLOCK)
            spectrum, duration = self._spectrum(scenarios[block], draws[block] * self.sigmas)
            noise = _windowed_noise(duration, random)
            # Noise of unit energy has a mean squared Fourier amplitude of 1 at every frequency.
            noise /= DT * np.linalg.norm(noise, axis=1, keepdims=True)
            acceleration[block, 0] = fft.irfft(fft.rfft(noise) * spectrum) * _taper()
        return Motions(acceleration, DT)

    def _spectrum(self, scenarios: np.ndarray, ln_terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Fourier spectrum of acceleration in cm/s, a row per scenario, and the duration of shaking in s."""
        mw, rrup, vs30 = scenarios.T
        stress, q, kappa, path, site_low, site_high = ln_terms.T
        moment = 10 ** (1.5 * mw + 16.05)  # dyne cm
        corner = 4.9e6 * _BETA * (self.stress_bar * np.exp(stress) / moment) ** (1 / 3)
        distance = np.hypot(rrup, 10 ** (0.235 * mw - 0.405))  # saturation of Yenier and Atkinson (2015)
        spreading = 1 / np.minimum(distance, np.sqrt(40 * distance))
        # Radiation pattern, one of two components and the free surface; 1e-20 turns km to cm.
        scale = 0.55 * 0.5**0.5 * 2 / (4 * np.pi * _DENSITY * _BETA**3) * 1e-20
        weights = (  # of the rows of `_shapes`
            np.log(scale * moment * spreading) + path,
            -np.pi * distance / (self.q0 * np.exp(q) * _BETA),
            -np.pi * self.kappa_s * np.exp(kappa),
            np.log(vs30 / 620),
            site_low,
            site_high,
        )
        shapes, fixed = _shapes()
        ln_amplitude, phase = np.einsum("tm,ptf->pmf", np.array(weights, np.float32), shapes)
        ratio = _FREQUENCY / corner.astype(np.float32)[:, None]
        amplitude, phase = np.exp(ln_amplitude) / (1 + ratio**2), phase - 2 * np.arctan(ratio)  # Brune's pulse
        spectrum = np.empty(amplitude.shape, np.complex64)
        spectrum.real, spectrum.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
        return spectrum * fixed, 1 / corner + 0.05 * distance


def _windowed_noise(duration: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """White noise under Saragoni and Hart's window, which peaks at 0.2 and falls to 0.05 at twice the duration."""
    peak, level = 0.2, 0.05
    power = float(-peak * np.log(level) / (1 + peak * (np.log(peak) - 1)))
    time = np.arange(1, SAMPLES - 2 * PAD + 1, dtype=np.float32) * DT
    x = time / np.maximum(2 * peak * duration, DT).astype(np.float32)[:, None]
    # The floor keeps the tail's squares clear of denormal numbers, which are slow.
    window = np.exp(np.maximum(power * (np.log(x) + 1 - x), -25))
    noise = np.zeros((len(duration), SAMPLES), np.float32)
    noise[:, PAD:-PAD] = window * random.standard_normal(window.shape, np.float32)
    return noise


@cache
def _shapes() -> tuple[np.ndarray, np.ndarray]:
    """Log amplitude and phase of the terms (flat, Q, kappa, Vs30, low and high site), and the factor all share."""
    f = _FREQUENCY.astype(np.float64)
    ln_f = np.log(np.maximum(f, 1e-3))
    # Weights whose squares sum to 1 hand the site's scatter from one term to the other between 0.3 and 10 Hz.
    blend = np.interp(ln_f, np.log([0.3, 10.0]), [0, np.pi / 2])
    vs30_power = np.interp(ln_f, np.log(_VS30_POWER[0]), _VS30_POWER[1])
    shapes = _minimum_phase(np.array([np.ones_like(f), f**0.55, f, vs30_power, np.cos(blend), np.sin(blend)]))
    s = 1j * f / _LOW_CUT_HZ
    butterworth = s**4 / ((s**2 + 2 * np.cos(np.pi / 8) * s + 1) * (s**2 + 2 * np.sin(np.pi / 8) * s + 1))
    rock = np.exp(_minimum_phase(np.interp(ln_f, np.log(_ROCK[0]), np.log(_ROCK[1]))))
    fixed = (2 * np.pi * f) ** 2 * rock * butterworth**2
    return np.array([shapes.real, shapes.imag], np.float32), fixed.astype(np.complex64)


def _minimum_phase(ln_amplitude: np.ndarray) -> np.ndarray:
    """Add the phase of a causal filter. With none, motion would arrive before the onset, and cutting it off drifts."""
    cepstrum = fft.irfft(ln_amplitude)
    cepstrum[..., 1 : SAMPLES // 2] *= 2
    cepstrum[..., SAMPLES // 2 + 1 :] = 0
    return np.asarray(fft.rfft(cepstrum))


@cache
def _taper() -> np.ndarray:
    steps = np.arange(SAMPLES)
    return np.asarray((steps >= PAD) * np.sin(np.pi / 2 * np.clip(steps[::-1] / PAD - 1, 0, 1)) ** 2, np.float32)
