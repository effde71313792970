"""Intensity measures other than spectra. Definitions follow Appendix A of Matsumoto et al. (2025)."""

from functools import cached_property

import numpy as np
from scipy import fft

from gmgm.motions.compiled import compiled
from gmgm.motions.filters import butterworth, integrate, zero_phase
from gmgm.motions.motions import G
from gmgm.motions.pulses import high_passed, strongest_cycle
from gmgm.motions.spectra import peak_response
from gmgm.motions.wavelets import strongest_pulse

PGV_HIGH_PASS_HZ = 0.2
CAV5_THRESHOLD = 5.0  # cm/s^2 (Kramer and Mitchell, 2006)
HUSID_PERCENTS = (5, 45, 75, 95)
_SI_PERIODS = np.linspace(0.1, 2.5, 241)
SI_OSCILLATORS = tuple(("SV", float(period), 0.05) for period in _SI_PERIODS)
_PARZEN_BANDWIDTH_HZ = 0.5


class Indices:
    """Measures of an array of shape (traces, samples). What several of them share is computed once."""

    def __init__(self, traces: np.ndarray, dt: float) -> None:
        self.traces, self.dt = traces, dt

    @cached_property
    def pga(self) -> np.ndarray:
        return np.maximum(self.traces.max(axis=1), -self.traces.min(axis=1)).astype(np.float64)

    @cached_property
    def pgv(self) -> np.ndarray:
        return self.dt * _peak_integral(self.traces, butterworth(self.dt, PGV_HIGH_PASS_HZ))

    @property
    def pgv_unfiltered(self) -> np.ndarray:
        return self.dt * _peak_integral(self.traces, np.empty((0, 6)))

    @property
    def pgd(self) -> np.ndarray:
        return np.abs(displacements(self.traces[:, None], self.dt)).max(axis=(1, 2))

    @property
    def cav(self) -> np.ndarray:
        return np.trapezoid(np.abs(self.traces, dtype=np.float64), dx=self.dt)

    @property
    def cav5(self) -> np.ndarray:
        absolute = np.abs(self.traces, dtype=np.float64)
        return np.trapezoid(np.where(absolute >= CAV5_THRESHOLD, absolute, 0), dx=self.dt)

    @property
    def arias(self) -> np.ndarray:
        return np.pi / (2 * G) * self.dt * self._husid[:, 0]

    def duration(self, percent: int) -> np.ndarray:
        """Time from 5% to 45%, 75% or 95% of the energy."""
        return self.dt * (self._husid[:, 1 + HUSID_PERCENTS.index(percent)] - self._husid[:, 1])

    @cached_property
    def rates(self) -> np.ndarray:
        """Per second within D5-95, and per direction: zero crossings; negative maxima and positive minima."""
        return _count_turns(self.traces, self._husid[:, 1], self._husid[:, 4]) / (2 * self.duration(95)[:, None])

    @property
    def spectrum_intensity(self) -> np.ndarray:
        return mean_over_si_periods(peak_response(self.traces, self.dt, SI_OSCILLATORS))

    @property
    def pulse(self) -> np.ndarray:
        return strongest_cycle(high_passed(self.traces, self.dt))

    @property
    def pulse_period(self) -> np.ndarray:
        return strongest_pulse(self.traces[:, None], self.dt)[0]

    @property
    def jma_unrounded(self) -> np.ndarray:
        f = self._frequencies[1:]
        high_cut = np.polyval([0.000155, 0.00134, 0.009664, 0.0557, 0.241, 0.694, 1], (f / 10) ** 2)
        gain = np.append(0, np.sqrt(-np.expm1(-((f / 0.5) ** 3)) / (high_cut * f))).astype(self.traces.dtype)
        filtered = np.abs(fft.irfft(self._spectrum * gain, self.traces.shape[1]))
        rank = min(max(round(0.3 / self.dt), 1), filtered.shape[1])  # the level exceeded for 0.3 s in all
        return 2 * np.log10(np.partition(filtered, -rank)[:, -rank].astype(np.float64)) + 0.94

    @property
    def jma(self) -> np.ndarray:
        return rounded_jma(self.jma_unrounded)

    @property
    def mean_period(self) -> np.ndarray:
        band = (self._frequencies >= 0.25) & (self._frequencies <= 20)
        power = np.abs(self._spectrum[:, band]).astype(np.float64) ** 2
        return (power / self._frequencies[band]).sum(axis=1) / power.sum(axis=1)

    @property
    def predominant_frequency(self) -> np.ndarray:
        """The peak of the Fourier amplitude, smoothed by a Parzen window (applied as its lag window)."""
        samples = self.traces.shape[1]
        lag = np.abs(fft.fftfreq(samples)) * samples * self.dt * 151 * _PARZEN_BANDWIDTH_HZ / 280
        window = np.where(lag <= 0.5, 1 - 6 * lag**2 + 6 * lag**3, 2 * np.maximum(1 - lag, 0) ** 3)
        smooth = fft.rfft(fft.irfft(np.abs(self._spectrum), samples) * window.astype(self.traces.dtype)).real
        return np.where(self.pga > 0, self._frequencies[smooth.argmax(axis=1)], np.nan)

    @cached_property
    def _husid(self) -> np.ndarray:
        return _energy_times(self.traces, np.array(HUSID_PERCENTS) / 100)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return fft.rfft(self.traces)

    @cached_property
    def _frequencies(self) -> np.ndarray:
        return fft.rfftfreq(self.traces.shape[1], self.dt)


def displacements(acceleration: np.ndarray, dt: float) -> np.ndarray:
    """The ground's displacement in cm, from rest and with no filter.

    Parameters
    ----------
    acceleration
        In cm/s^2, of the shape (motions, components, samples). The displacement is zero in the zeros that pad a
        motion, where a small final velocity would otherwise go on adding to it.
    dt
        The time step in s.
    """
    moving = np.asarray(acceleration.any(axis=1))
    ends = moving.shape[1] - moving[:, ::-1].argmax(axis=1)
    within = np.arange(moving.shape[1]) < ends[:, None]
    return integrate(integrate(acceleration, dt), dt) * within[:, None]


def mean_over_si_periods(velocity: np.ndarray) -> np.ndarray:
    return np.trapezoid(velocity, _SI_PERIODS) / 2.4


def rounded_jma(intensity: np.ndarray) -> np.ndarray:
    """Rounded to two decimals, then cut to one."""
    return np.trunc(np.floor(intensity * 100 + 0.5) / 10) / 10


@compiled()
def _peak_integral(traces: np.ndarray, sections: np.ndarray) -> np.ndarray:
    peaks = np.zeros(len(traces))
    for index in range(len(traces)):
        trace = zero_phase(traces[index], sections)
        total = peak = 0.0
        for i in range(1, len(trace)):
            total += trace[i - 1] + trace[i]
            peak = max(peak, abs(total))
        peaks[index] = peak / 2
    return peaks


@compiled()
def _energy_times(traces: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each trace its energy, then the fractional sample at which each share of it is reached."""
    out = np.full((len(traces), 1 + len(shares)), np.nan)
    energy = np.zeros(traces.shape[1])
    for index in range(len(traces)):
        total = 0.0
        for i in range(1, len(energy)):
            total += (np.float64(traces[index, i - 1]) ** 2 + np.float64(traces[index, i]) ** 2) / 2
            energy[i] = total
        out[index, 0] = total
        if total > 0:
            for k in range(len(shares)):
                after = np.searchsorted(energy, shares[k] * total)
                out[index, k + 1] = after - (energy[after] - shares[k] * total) / (energy[after] - energy[after - 1])
    return out


@compiled()
def _count_turns(traces: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    counts = np.zeros((len(traces), 2))
    for index in range(len(traces)):
        if np.isnan(start[index]):
            continue
        crossings = turns = 0
        for i in range(int(start[index]) + 1, min(int(end[index]) + 1, traces.shape[1] - 1)):
            before, here, after = traces[index, i - 1], traces[index, i], traces[index, i + 1]
            crossings += (here < 0) != (after < 0)
            negative_maximum = (here < 0) & (before < here) & (after <= here)
            turns += negative_maximum | ((here > 0) & (before > here) & (after >= here))
        counts[index] = crossings, turns
    return counts
