"""The scaled time axis, on which motions of every duration look alike, and the windows that hold them.

The frames of an envelope are placed by the motion's own build-up of energy: so many from the onset to 5% of its Arias
intensity, so many from there to 75%, so many to 95%, and the rest in the coda. A great earthquake and a small one then
share one network, and each teaches the other.
"""

import numpy as np
import torch
from torch import Tensor

from gmgm.models.triaxial.synthesis import GRID
from gmgm.motions.layout import DT, PAD, SAMPLES

PHASE_FRAMES = (18, 36, 24, 18)  # of the lead, the strong phase, the late phase and the coda
PHASE_SHARES = (0.05, 0.70, 0.20, 0.05)  # of the energy
ONSET_S = PAD * DT
STEP_S = SAMPLES * DT / GRID

_CODA_OFFSET_S = 8.0  # the coda's unit of time is D5-95 plus this, since even a brief shock rings on
_LAST_FRAME = 2.5  # in that unit, after 95% of the energy
_DECAY = 2.0  # e-foldings for each such unit beyond the last frame
_CODA_WANTED = 1.2  # in that unit; by then a record has fallen to about 1% of its peak
_CRUSTAL_CODA_S = 20.0  # with this much room, a crustal motion is faded out within the shortest window
_LEAST_LEAD_S = 3.0  # to which a window that is too short may cut the lead


def _phase_progress() -> np.ndarray:
    """(4, frames): how much of each phase has passed at each frame."""
    starts = np.cumsum([0, *PHASE_FRAMES[:-1]])[:, None]
    progress = ((np.arange(sum(PHASE_FRAMES)) - starts) / np.array(PHASE_FRAMES)[:, None]).clip(0, 1)
    progress[0] = 0.5 * progress[0] + 0.5 * np.sin(np.pi / 2 * progress[0]) ** 2  # closer at the P and the S wave
    progress[3] /= progress[3, -1]
    progress[3] = _LAST_FRAME * (0.15 * progress[3] + 0.85 * progress[3] ** 2)
    return np.asarray(progress, np.float32)


PROGRESS = _phase_progress()


def frame_times(phases: Tensor) -> Tensor:
    """Seconds into the window, (batch, frames), from `phases` (batch, 3): the lead, D5-75 and D75-95 in s."""
    coda = phases[:, 1:].sum(dim=1, keepdim=True) + _CODA_OFFSET_S
    return ONSET_S + torch.cat([phases, coda], dim=1) @ phases.new_tensor(PROGRESS)


def frame_widths(times: Tensor) -> Tensor:
    """The seconds that each frame stands for."""
    return torch.gradient(times, dim=1)[0]


def grid_times(samples: int, device: torch.device) -> Tensor:
    return (torch.arange(GRID * samples // SAMPLES, device=device) + 0.5) * STEP_S


def to_grid(phases: Tensor, times: Tensor, samples: int) -> Tensor:
    """The matrix (batch, frames, grid) that interpolates an envelope from its `frame_times`.

    The envelope is zero before the onset, and dies away after the last frame.
    """
    grid = grid_times(samples, phases.device).expand(len(times), -1).contiguous()
    upper = torch.searchsorted(times, grid).clamp(1, times.shape[1] - 1)
    before, after = times.gather(1, upper - 1), times.gather(1, upper)
    share = ((grid - before) / (after - before)).clamp(0, 1)
    beyond = (grid - times[:, -1:]).clamp(min=0) / (phases[:, 1:].sum(dim=1, keepdim=True) + _CODA_OFFSET_S)
    size = torch.exp(-(_DECAY * beyond).clamp(max=8)) * (grid > ONSET_S)
    matrix = times.new_zeros(*times.shape, grid.shape[1])
    return matrix.scatter_(
        1, torch.stack([upper - 1, upper], dim=1), size[:, None] * torch.stack([1 - share, share], 1)
    )


def to_frames(phases: Tensor, samples: int) -> Tensor:
    """The matrix (batch, grid, frames) that averages about each frame."""
    times = frame_times(phases)
    reach = frame_widths(times).clamp(min=1.5 * STEP_S)
    distance = (grid_times(samples, phases.device)[:, None] - times[:, None]).abs_()
    return (1 - distance / reach[:, None]).clamp_(min=0) * (STEP_S / reach[:, None])


def window_for(lead: Tensor, duration: Tensor, crustal: Tensor) -> Tensor:
    """Samples, in whole multiples of 8,192, for motions with this lead and D5-95 in s to come to rest."""
    t95 = ONSET_S + lead + duration
    multiple = torch.ceil((t95 + _CODA_WANTED * (duration + _CODA_OFFSET_S)) / (SAMPLES * DT)).clamp(max=1024).long()
    return SAMPLES * torch.where(crustal & (t95 + _CRUSTAL_CODA_S <= SAMPLES * DT), 1, multiple)


def longest_duration(windows: Tensor) -> Tensor:
    """The greatest D5-95, in s, that windows of so many samples can hold."""
    return _latest_t95(windows) - ONSET_S - _LEAST_LEAD_S


def longest_lead(windows: Tensor, duration: Tensor) -> Tensor:
    return (_latest_t95(windows) - ONSET_S - duration).clamp(min=_LEAST_LEAD_S)


def _latest_t95(windows: Tensor) -> Tensor:
    """It leaves 10 s of the shortest window for the coda, and a quarter of all that a longer one adds."""
    return (0.75 * windows + 0.25 * SAMPLES) * DT - 10.0
