"""Peak ground motion and oscillator response, compiled and differentiable.

Each response is a complex one-pole filter: s[n] = pole * s[n - 1] + a[n], and y[n] = Re(gain * s[n]) + direct * a[n].
A peak is linear in the acceleration before it, so its gradient is the filter's impulse response, run backwards.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgm.motions.compiled import compiled
from gmgm.motions.layout import DT
from gmgm.motions.spectra import LANES

_DAMPING = 0.05
_UNROLL = 8  # samples per visit to a filter's state
_FADED = 7.0  # e-foldings after which an impulse response counts as over
_HALF = 0.5**0.5
_DIRECTIONS = torch.tensor([[1, 0, 0], [_HALF, _HALF, 0], [0, 1, 0], [-_HALF, _HALF, 0], [0, 0, 1]])
_FAST = {"contract", "nnan", "nsz"}
_TINY = np.float32(1e-20)  # keeps a state that rings down out of the slow subnormal numbers
# Rows of the flat state of `LANES` filters: each component's real and imaginary part, the peaks, the coefficients.
_XR, _XI, _YR, _YI, _ZR, _ZI, _P0, _P45, _P90, _P135, _PZ, _F0, _F1, _F2, _F3, _F4, _END = range(0, 17 * LANES, LANES)


def directions(motions: Tensor) -> Tensor:
    """(batch, 5, samples): the horizontal motion at 0, 45, 90 and 135 degrees, then the vertical."""
    return _DIRECTIONS.to(motions.device) @ motions


class Responses:
    """From accelerations (..., samples) to their PGA, PGV and SA at each period, (..., 2 + periods)."""

    def __init__(self, periods: Sequence[float]) -> None:
        omega = 2 * np.pi / np.array(periods)
        damped = omega * np.sqrt(1 - _DAMPING**2)
        pole = np.r_[0, 1, np.exp((-_DAMPING * omega + 1j * damped) * DT)]
        gain = np.r_[0, DT, -1j * DT * omega**2 / damped]
        # The direct term is Euler and Maclaurin's end correction, with which short periods do not read low.
        direct = np.r_[1, -DT / 2, (omega * DT) ** 2 / 12]
        self.filters = np.array([pole.real, pole.imag, gain.real, gain.imag, direct], np.float32)
        self.memory = np.r_[1, 2**31, _FADED / (_DAMPING * omega * DT)].astype(np.int64)  # samples
        self._pole, self._gain, self._direct = pole, gain, direct
        self._reversed: dict[int, np.ndarray] = {}

    def __call__(self, traces: Tensor) -> Tensor:
        peaks: Tensor = _Peaks.apply(traces.reshape(-1, traces.shape[-1]), self)
        return peaks.view(*traces.shape[:-1], -1).abs()

    def of_motions(self, motions: Tensor) -> Tensor:
        """(batch, 5, 2 + periods), along the `directions` of (batch, 3, samples)."""
        if motions.requires_grad or self.filters.shape[1] != LANES:
            return self(directions(motions))
        # With no gradient to give, the peaks' times are not needed, and three components serve all five directions.
        peaks = _peaks_of_motions(motions.float().contiguous().cpu().numpy(), self.filters)
        return torch.from_numpy(peaks).to(motions.device).view(len(motions), len(_DIRECTIONS), LANES)

    def reversed_impulses(self, samples: int) -> np.ndarray:
        if samples not in self._reversed:
            impulses = (self._gain[:, None] * self._pole[:, None] ** np.arange(samples)).real
            impulses[:, 0] += self._direct
            self._reversed[samples] = np.where(abs(impulses) < 1e-12, 0, impulses)[:, ::-1].astype(
                np.float32, order="C"
            )
        return self._reversed[samples]


class _Peaks(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, traces: Tensor, responses: Responses) -> Tensor:
        values = traces.detach().float().contiguous().cpu().numpy()
        peaks, context.times = _signed_peaks(values, responses.filters)
        context.responses, context.samples = responses, traces.shape[1]
        return torch.from_numpy(peaks).to(traces.device)

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor, None]:
        impulses = context.responses.reversed_impulses(context.samples)
        spread = _spread(slopes.contiguous().cpu().numpy(), context.times, impulses, context.responses.memory)
        return torch.from_numpy(spread).to(slopes.device), None


@compiled(fastmath=_FAST)
def _signed_peaks(traces: np.ndarray, filters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each response where its size is greatest, and that sample."""
    pole_re, pole_im, gain_re, gain_im, direct = filters[0], filters[1], filters[2], filters[3], filters[4]
    count = filters.shape[1]
    peaks, times = np.zeros((len(traces), count), np.float32), np.zeros((len(traces), count), np.float32)
    for index in range(len(traces)):
        trace = traces[index]
        state_re, state_im = np.zeros(count, np.float32), np.zeros(count, np.float32)
        peak, time = np.zeros(count, np.float32), np.zeros(count, np.float32)
        for start in range(0, len(trace) - _UNROLL + 1, _UNROLL):
            t = trace[start : start + _UNROLL]
            samples = (t[0] + _TINY, t[1], t[2], t[3], t[4], t[5], t[6], t[7])
            for k in range(count):
                re, im, top, when = state_re[k], state_im[k], peak[k], time[k]
                taps = pole_re[k], pole_im[k], gain_re[k], gain_im[k], direct[k]
                for j in range(_UNROLL):
                    re, im, y = _advance(samples[j], re, im, taps)
                    higher = abs(y) > abs(top)
                    top, when = (y if higher else top), (np.float32(start + j) if higher else when)
                state_re[k], state_im[k], peak[k], time[k] = re, im, top, when
        peaks[index], times[index] = peak, time
    return peaks, times


@compiled(fastmath=_FAST)
def _peaks_of_motions(motions: np.ndarray, filters: np.ndarray) -> np.ndarray:
    peaks = np.empty((len(motions), _F0 - _P0), np.float32)
    for index in range(len(motions)):
        state = np.zeros(_END, np.float32)
        state[_F0:] = filters.ravel()
        _scan(motions[index, 0], motions[index, 1], motions[index, 2], state)
        state[_P45:_P90] *= _HALF
        state[_P135:_PZ] *= _HALF
        peaks[index] = state[_P0:_F0]
    return peaks


@compiled(fastmath=_FAST)
def _scan(x: np.ndarray, y: np.ndarray, z: np.ndarray, s: np.ndarray) -> None:
    for i in range(0, len(x) - 3, 4):
        xs = x[i] + _TINY, x[i + 1], x[i + 2], x[i + 3]
        ys = y[i] + _TINY, y[i + 1], y[i + 2], y[i + 3]
        zs = z[i] + _TINY, z[i + 1], z[i + 2], z[i + 3]
        for k in range(LANES):
            taps = s[_F0 + k], s[_F1 + k], s[_F2 + k], s[_F3 + k], s[_F4 + k]
            xr, xi, yr, yi, zr, zi = s[_XR + k], s[_XI + k], s[_YR + k], s[_YI + k], s[_ZR + k], s[_ZI + k]
            p0, p45, p90, p135, pz = s[_P0 + k], s[_P45 + k], s[_P90 + k], s[_P135 + k], s[_PZ + k]
            for j in range(4):
                xr, xi, a = _advance(xs[j], xr, xi, taps)
                yr, yi, b = _advance(ys[j], yr, yi, taps)
                zr, zi, c = _advance(zs[j], zr, zi, taps)
                p0, p90, pz = max(p0, abs(a)), max(p90, abs(b)), max(pz, abs(c))
                p45, p135 = max(p45, abs(a + b)), max(p135, abs(b - a))
            s[_XR + k], s[_XI + k], s[_YR + k], s[_YI + k], s[_ZR + k], s[_ZI + k] = xr, xi, yr, yi, zr, zi
            s[_P0 + k], s[_P45 + k], s[_P90 + k], s[_P135 + k], s[_PZ + k] = p0, p45, p90, p135, pz


@compiled(fastmath=_FAST, inline="always")
def _advance(sample: float, re: float, im: float, taps: tuple[float, ...]) -> tuple[float, float, float]:
    """The state after a sample, and the response."""
    re, im = taps[0] * re + (sample - taps[1] * im), taps[1] * re + taps[0] * im
    return re, im, taps[2] * re - taps[3] * im + taps[4] * sample


@compiled(fastmath={"contract"})
def _spread(slopes: np.ndarray, times: np.ndarray, reversed_impulses: np.ndarray, memory: np.ndarray) -> np.ndarray:
    samples = reversed_impulses.shape[1]
    out = np.zeros((len(slopes), samples), np.float32)
    for index in range(len(slopes)):
        for k in range(slopes.shape[1]):
            slope = slopes[index, k]
            if slope != 0:  # most peaks play no part in the loss
                end = int(times[index, k]) + 1
                length = min(end, memory[k])
                target, impulse = out[index, end - length : end], reversed_impulses[k, samples - length :]
                for i in range(length):
                    target[i] += slope * impulse[i]
    return out
