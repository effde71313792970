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

_DAMPING = 0.05
_UNROLL = 8  # samples per visit to a filter's state
_FADED = 7.0  # e-foldings after which an impulse response counts as over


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


@compiled(fastmath={"contract", "nnan", "nsz"})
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
            tiny = np.float32(1e-20)  # keeps a state that rings down out of the slow subnormal numbers
            samples = (t[0] + tiny, t[1], t[2], t[3], t[4], t[5], t[6], t[7])
            for k in range(count):
                re, im, top, when = state_re[k], state_im[k], peak[k], time[k]
                for j in range(_UNROLL):
                    re, im = pole_re[k] * re + (samples[j] - pole_im[k] * im), pole_im[k] * re + pole_re[k] * im
                    y = gain_re[k] * re - gain_im[k] * im + direct[k] * samples[j]
                    higher = abs(y) > abs(top)
                    top, when = (y if higher else top), (np.float32(start + j) if higher else when)
                state_re[k], state_im[k], peak[k], time[k] = re, im, top, when
        peaks[index], times[index] = peak, time
    return peaks, times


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
