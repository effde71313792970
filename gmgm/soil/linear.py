"""Linear and equivalent-linear analysis in the frequency domain, as in SHAKE (Schnabel et al., 1972)."""

import math

import numpy as np
from scipy import fft

from gmgm.errors import InputError
from gmgm.motions.compiled import compiled
from gmgm.soil.column import Column, TraceResponse, divided_evenly, sublayers
from gmgm.soil.curves import at_strain
from gmgm.soil.settings import GRAVITY, Soil

_FAST = {"contract", "nnan", "nsz"}
_BLOCK = 64  # frequencies whose phase factors come from one exponential
_RINGING_LEFT = 1e-3  # of the column's free vibration, by the end of the zeros that follow a trace
_LEAST_PAD_S, _MOST_PAD_S = 10.0, 1000.0


class FrequencySolver:
    """Vertically travelling shear waves in layers with frequency-independent damping.

    Parameters
    ----------
    column
        The layers.
    soil
        The rock, the kind of input, and the settings of the iteration.
    dt
        The time step of the traces, in s.
    """

    def __init__(self, column: Column, soil: Soil, dt: float) -> None:
        parts = np.ceil(column.thickness / column.vs / soil.sublayer_time_s - 1e-9).astype(int)
        self.sublayers = sublayers(column, divided_evenly(column.edges, np.maximum(parts, 1)))
        self._soil, self._dt = soil, dt
        rock = soil.half_space
        self._rock_impedance = rock.unit_weight_kn_m3 / GRAVITY * _complex_vs(rock.vs_mps, rock.damping_percent / 100)
        self._pad = math.ceil(self._ringing_s() / dt)

    def __call__(self, trace: np.ndarray, depth: float) -> TraceResponse:
        """The response to a trace in m/s^2, with the acceleration at `depth` m."""
        layers, soil = self.sublayers, self._soil
        size = 2 * _BLOCK * fft.next_fast_len(math.ceil((len(trace) + self._pad) / (2 * _BLOCK)), real=True)
        spectrum = fft.rfft(trace, size).astype(np.complex64)
        modulus, damping = np.ones(len(layers.vs)), layers.damping[:, 0]
        strain = self._peak_strains(spectrum, modulus, damping)

        converged = soil.method == "linear"
        for iteration in range(0 if converged else soil.max_iterations + 1):
            new_modulus = at_strain(layers.modulus, soil.strain_ratio * strain)
            new_damping = at_strain(layers.damping, soil.strain_ratio * strain)
            change = max(_change(modulus, new_modulus), _change(damping, new_damping))
            converged = change < soil.tolerance_percent / 100
            if converged or iteration == soil.max_iterations:
                break
            modulus, damping = new_modulus, new_damping
            strain = self._peak_strains(spectrum, modulus, damping)

        acceleration = fft.irfft(self._motion_at(depth, spectrum, modulus, damping))[: len(trace)]
        return TraceResponse(acceleration, strain, modulus * layers.gmax * strain, converged)

    def _peak_strains(self, spectrum: np.ndarray, modulus: np.ndarray, damping: np.ndarray) -> np.ndarray:
        layers = self.sublayers
        vs = _complex_vs(layers.vs * np.sqrt(modulus), damping)
        strains, _ = self._waves(spectrum, layers.thickness, vs, layers.density, 0)
        histories = fft.irfft(strains, overwrite_x=True)
        return np.maximum(histories.max(axis=1), -histories.min(axis=1)).astype(float)

    def _motion_at(self, depth: float, spectrum: np.ndarray, modulus: np.ndarray, damping: np.ndarray) -> np.ndarray:
        layers = self.sublayers
        # The sublayer that holds the depth is cut in two there.
        cut = int(np.searchsorted(layers.edges[1:-1], depth))
        rows = np.insert(np.arange(len(layers.vs)), cut, cut)
        thickness = np.diff(np.insert(layers.edges, cut + 1, depth))
        vs = _complex_vs(layers.vs * np.sqrt(modulus), damping)
        return self._waves(spectrum, thickness, vs[rows], layers.density[rows], cut + 1)[1]

    def _waves(
        self, spectrum: np.ndarray, thickness: np.ndarray, vs: np.ndarray, density: np.ndarray, top_of: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spectra of strain at each sublayer's middle, and of acceleration at the top of sublayer `top_of`."""
        count = len(spectrum)
        step = np.pi / ((count - 1) * self._dt)  # rad/s between frequencies
        impedance = np.append(density * vs, self._rock_impedance)
        contrast = (impedance[:-1] / impedance[1:]).astype(np.complex64)
        # The factor exp(-i k h / 2) at frequency number 64 m + n is a product of two, which saves the exponentials.
        exponent = -0.5j * step * thickness / vs
        coarse, fine = _powers(np.exp(_BLOCK * exponent), count // _BLOCK + 1), _powers(np.exp(exponent), _BLOCK)

        padded = coarse.shape[1] * _BLOCK
        given, over_omega = np.zeros(padded, np.complex64), np.zeros(padded, np.float32)
        given[:count], over_omega[1:count] = spectrum, 1 / (step * np.arange(1, count))
        strains, motion = np.empty((len(vs), padded), np.complex64), np.empty(padded, np.complex64)
        slowness = (-1j / vs).astype(np.complex64)
        within = self._soil.input == "within"
        _propagate(given, over_omega, coarse, fine, contrast, slowness, within, top_of, strains, motion)
        return strains[:, :count], motion[:count]

    def _ringing_s(self) -> float:
        """How long the column takes to come to rest. A shorter pad would wrap its ringing round to a trace's start."""
        layers = self.sublayers
        times = layers.thickness / layers.vs
        decay = np.pi / (2 * times.sum()) * np.average(layers.damping[:, 0], weights=times)
        if self._soil.input == "outcrop":
            contrast = min((layers.density * layers.vs).min() / abs(self._rock_impedance), 0.9)
            decay += math.log((1 + contrast) / (1 - contrast)) / (2 * times.sum())
        elif decay == 0:
            raise InputError(
                'With input = "within", layers without damping would ring for ever. Give them a damping_percent.'
            )
        return float(np.clip(-math.log(_RINGING_LEFT) / decay, _LEAST_PAD_S, _MOST_PAD_S))


def _complex_vs(vs: np.ndarray | float, damping: np.ndarray | float) -> np.ndarray:
    """For the modulus G (sqrt(1 - 4 D^2) + 2 i D), which has both the secant stiffness and the energy of a loop."""
    return vs * np.sqrt(np.sqrt(1 - 4 * damping**2) + 2j * damping)


def _powers(bases: np.ndarray, count: int) -> np.ndarray:
    factors = np.repeat(bases[:, None], count, axis=1)
    factors[:, 0] = 1
    return np.cumprod(factors, axis=1).astype(np.complex64)


def _change(old: np.ndarray, new: np.ndarray) -> float:
    return float(np.max(abs(new - old) / np.maximum(new, 1e-6)))


@compiled(fastmath=_FAST, error_model="numpy")
def _propagate(
    given: np.ndarray,
    over_omega: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    contrast: np.ndarray,
    slowness: np.ndarray,
    within: bool,
    top_of: int,
    strains: np.ndarray,
    motion: np.ndarray,
) -> None:
    """Fill `strains` and `motion`, for a block of frequencies at a time.

    The rising and falling waves are followed down from the free surface. Their common growth with depth could overflow,
    so it is left out, and is applied as a decay on the way back up.
    """
    half = np.float32(0.5)
    up, down = np.empty(_BLOCK, np.complex64), np.empty(_BLOCK, np.complex64)
    for block in range(coarse.shape[1]):
        first = block * _BLOCK
        moved = motion[first : first + _BLOCK]
        for n in range(_BLOCK):
            up[n], down[n] = 1, 1
        for layer in range(len(contrast)):
            strain, ratio, phase = strains[layer, first : first + _BLOCK], contrast[layer], coarse[layer, block]
            for n in range(_BLOCK):
                across_half = phase * fine[layer, n]
                across = across_half * across_half
                at_middle = down[n] * across
                strain[n] = (up[n] - at_middle) * across_half
                at_base = at_middle * across
                total, difference = up[n] + at_base, ratio * (up[n] - at_base)
                up[n], down[n] = half * (total + difference), half * (total - difference)
            if layer + 1 == top_of:
                for n in range(_BLOCK):
                    moved[n] = up[n] + down[n]

        # From here on, `up` holds the factor that scales the waves to the given motion.
        for n in range(_BLOCK):
            at_rock = up[n] + (down[n] if within else up[n])
            up[n] = given[first + n] * at_rock.conjugate() * (np.float32(1) / (at_rock.real**2 + at_rock.imag**2))
        weights = over_omega[first : first + _BLOCK]
        for layer in range(len(contrast) - 1, -1, -1):
            if layer + 1 == top_of:
                for n in range(_BLOCK):
                    moved[n] *= up[n]
            strain, per_velocity, phase = strains[layer, first : first + _BLOCK], slowness[layer], coarse[layer, block]
            for n in range(_BLOCK):
                across_half = phase * fine[layer, n]
                strain[n] *= up[n] * per_velocity * weights[n]
                up[n] *= across_half * across_half
