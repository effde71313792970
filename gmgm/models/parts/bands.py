"""Half-octave bands: from envelopes to a spectrum, and from a waveform to its energy in each band and frame.

Each band is handled as a complex signal at its own low rate. The bands' cosine windows overlap, and their squares sum
to one. Frames are short at the start (0.2 s), where onsets are sharp, and long in the coda (2 s).
"""

from functools import cache
from itertools import groupby

import numpy as np
import torch
from torch import Tensor, nn

from gmgm.motions.layout import DT, SAMPLES

BANDS = 16  # centred on 0.1 to 18 Hz
FRAMES = 96
_TOP_HZ = 30.0  # the last band reaches to here; post-processing leaves nothing above
_RATES = (64, 256, 512, 768, 1536)  # samples per band; bands of one rate share an FFT call
_NOISE_LEVELS = 2**14


class Bands(nn.Module):
    bins: Tensor
    frame_seconds: Tensor
    levels: Tensor

    def __init__(self) -> None:
        super().__init__()
        frequency = np.fft.rfftfreq(SAMPLES, DT)
        position = 2 * np.log2(np.maximum(frequency, 1e-9) / 0.1)  # band k is centred on position k
        position = np.where(frequency < _TOP_HZ, np.minimum(position, BANDS - 1), np.inf)
        inside = [np.flatnonzero(abs(position - band) < 1) for band in range(BANDS)]
        self.spans = [(int(bins[0]), len(bins)) for bins in inside]
        rates = [min(rate for rate in _RATES if rate >= count) for _, count in self.spans]
        self.groups = [(rate, len(list(members))) for rate, members in groupby(rates)]

        frame_times = frame_shares()
        self._keep("frame_seconds", frame_times * SAMPLES * DT)
        first, all_bins = 0, []
        for rate, count in self.groups:
            band_times = np.arange(rate) / rate
            starts = np.array([start for start, _ in self.spans[first : first + count]])
            bins = starts[:, None] + np.arange(rate)
            offset = np.clip(position[bins] - np.arange(first, first + count)[:, None], -1, 1)
            all_bins.append(bins.ravel())
            windows = np.cos(np.pi / 2 * offset)
            unit_power = SAMPLES / np.sqrt(2 * rate * (windows**2).sum(axis=1, keepdims=True))
            self._keep(f"windows{rate}", windows, torch.complex64)
            self._keep(f"gains{rate}", windows * unit_power, torch.complex64)
            self._keep(f"to_samples{rate}", hats(band_times, frame_times))
            # A row each for the real and the imaginary part, doubled for the negative frequencies.
            self._keep(f"to_frames{rate}", 2 * np.repeat(_to_frames(rate), 2, axis=0))
            first += count
        self._keep("bins", np.concatenate(all_bins), torch.long)

        self._keep("levels", noise_levels(), torch.complex64)

    def _keep(self, name: str, values: np.ndarray, dtype: torch.dtype = torch.float32) -> None:
        self.register_buffer(name, torch.tensor(values, dtype=dtype), persistent=False)

    def spectrum(self, envelopes: Tensor, rng: np.random.Generator) -> Tensor:
        """The real FFT of noise whose bands have about the root mean square `envelopes` (batch, bands, frames)."""
        pieces: list[Tensor] = []
        for (rate, count), group in zip(self.groups, envelopes.split([n for _, n in self.groups], dim=1), strict=True):
            draws = torch.from_numpy(rng.integers(_NOISE_LEVELS, size=(len(group), count, rate), dtype=np.uint16))
            noise = self.levels.index_select(0, draws.to(envelopes.device, torch.int32).ravel()).view(draws.shape)
            signal = noise * (group.contiguous() @ self.get_buffer(f"to_samples{rate}"))
            spectra = (torch.fft.fft(signal) * self.get_buffer(f"gains{rate}")).flatten(1)
            widths = [width for _, width in self.spans[len(pieces) : len(pieces) + count]]
            pieces += spectra.split([size for width in widths for size in (width, rate - width)], dim=1)[::2]
        # Every second band tiles the spectrum without overlap.
        return self._tile(pieces, 0) + self._tile(pieces, 1)

    def _tile(self, pieces: list[Tensor], parity: int) -> Tensor:
        parts, end = [], 0
        for piece, (start, count) in zip(pieces[parity::2], self.spans[parity::2], strict=True):
            parts += [piece.new_zeros(len(piece), start - end), piece]
            end = start + count
        return torch.cat([*parts, pieces[0].new_zeros(len(pieces[0]), SAMPLES // 2 + 1 - end)], dim=1)

    def energies(self, waveforms: Tensor) -> Tensor:
        """Mean square of each band, (batch, bands, frames + 1): in each frame, then over the whole waveform."""
        bins = torch.fft.rfft(waveforms, norm="forward").gather(1, self.bins.expand(len(waveforms), -1))
        out = []
        for (rate, count), group in zip(self.groups, bins.split([r * n for r, n in self.groups], dim=1), strict=True):
            signal = torch.fft.ifft(group.view(-1, count, rate) * self.get_buffer(f"windows{rate}"), norm="forward")
            parts = torch.view_as_real(signal).flatten(2)
            out.append((parts * parts) @ self.get_buffer(f"to_frames{rate}"))
        return torch.cat(out, dim=1)


def frame_shares() -> np.ndarray:
    """The times of the frames, as shares of the whole duration."""
    share = np.linspace(0, 1, FRAMES)
    return 0.25 * share + 0.75 * share**3


@cache
def _to_frames(rate: int) -> np.ndarray:
    """The matrix (rate, frames + 1) that averages a band's samples over each frame, and over the whole waveform."""
    times = np.arange(SAMPLES) / SAMPLES
    frame_mean = hats(times, frame_shares())
    frame_mean /= frame_mean.sum(axis=1, keepdims=True)
    return np.column_stack([hats(times, np.arange(rate) / rate) @ frame_mean.T, np.full(rate, 1 / rate)])


def noise_levels() -> np.ndarray:
    """Evenly spread quantiles of a complex normal number. Drawing from them is ten times faster than fresh ones."""
    index = np.arange(_NOISE_LEVELS) + 0.5
    return np.sqrt(-np.log(index / _NOISE_LEVELS)) * np.exp(1j * np.pi * (1 + np.sqrt(5)) * index)


def hats(times: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The matrix (knots, times) that interpolates linearly."""
    position = np.interp(times, knots, np.arange(len(knots)))
    lower = np.minimum(position.astype(int), len(knots) - 2)
    matrix = np.zeros((len(knots), len(times)), np.float32)
    matrix[lower, np.arange(len(times))] = 1 - (position - lower)
    matrix[lower + 1, np.arange(len(times))] = position - lower
    return matrix
