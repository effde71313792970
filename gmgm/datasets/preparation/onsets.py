"""Where an earthquake starts and ends in a record of horizontal acceleration at 100 Hz."""

from functools import cache

import numpy as np

from gmgm.motions.layout import RATE

_LOUDEST_NOISE = 0.02  # of the peak RMS; the coda of a P wave is seldom quieter
_S_MINUS_P = 1 / 8  # s/km in the crust


def pick_onset(horizontals: np.ndarray, mw: float, rrup: float) -> int:
    """The sample of the P onset, or 0 for a record that starts in the shaking.

    Maeda's AIC finds the sharpest rise before the strong phase. That is often the S wave, so the search is repeated
    on what precedes it, for as long as it finds a rise that lasts and that the travel times allow.
    """
    power = _power(horizontals)
    level = _rms(power, 1.0)
    peak = level.max()
    strong = int(np.argmax(level >= 0.5 * peak))
    rising = int(np.argmax(level >= 0.35 * peak))
    # The floor keeps the ripple in a zero pad, or ahead of an acausal filter, from passing for an arrival.
    power = power + (5e-4 * peak) ** 2
    onset = _rise(power[: strong + RATE // 2], 2.0)
    if onset is None:
        return 0
    earliest = rising - (1.3 * _S_MINUS_P * rrup + rupture_seconds(mw) + 3.0) * RATE
    latest = rising - 0.7 * _S_MINUS_P * rrup * RATE

    def loud(start: int, stop: int) -> bool:
        return bool(np.median(power[start:stop]) > (_LOUDEST_NOISE * peak) ** 2)

    while (earlier := _rise(power[:onset], 2.5)) is not None and _lasts(power, earlier, onset):
        emergent = onset - earlier < 2.5 * RATE
        one_s_minus_p = onset > latest and onset - earlier < (_S_MINUS_P * rrup + 1.5) * RATE
        # Otherwise the rise is the provider's taper, leading into noise.
        if not (emergent or (earlier >= earliest and (one_s_minus_p or loud(earlier, onset)))):
            break
        onset = earlier
    triggered_by_p = loud(0, onset) and earliest <= 0 and onset > min(latest, rising - 3 * RATE)
    return 0 if triggered_by_p else onset


def pick_end(horizontals: np.ndarray, onset: int, mw: float, rrup: float) -> int:
    """The sample at which a trailing aftershock starts, or the record's length if it has none.

    An aftershock is a burst out of a quiet coda, later than the rupture and its S waves could last.
    """
    samples = horizontals.shape[-1]
    power = _power(horizontals)
    level = _rms(power, 2.0)
    first = onset + round((2 * rupture_seconds(mw) + (_S_MINUS_P + 0.05) * rrup + 5.0) * RATE)
    if first >= samples - RATE:
        return samples
    peak = level[onset:first].max()
    coda = np.minimum.accumulate(_rms(power, 4.0)[first:])
    bursts = (level[first:] > 4 * coda) & (level[first:] > 0.08 * peak) & (coda < 0.1 * peak)
    if not bursts.any():
        return samples
    burst = int(np.argmax(bursts))
    quiet = np.flatnonzero(level[first : first + burst + 1] <= 1.5 * coda[burst])
    return first + int(quiet[-1] if len(quiet) else 0)


def rupture_seconds(mw: float) -> float:
    """The time to break Wells and Coppersmith's (1994) subsurface rupture length at 2.5 km/s."""
    return float(10 ** (-2.44 + 0.59 * mw) / 2.5)


def _rise(power: np.ndarray, ratio: float) -> int | None:
    """The AIC's change point, if the RMS amplitude after it is `ratio` times that before."""
    from obspy.signal.trigger import aic_simple

    least = RATE // 5
    if len(power) < 3 * least:
        return None
    # Alternating signs make a series whose variance is the power of all the components together.
    aic = aic_simple(np.sqrt(power) * (-1.0) ** np.arange(len(power)))
    change = least + int(np.argmin(aic[least:-least]))
    return change if power[change:].mean() > ratio**2 * power[:change].mean() else None


def _lasts(power: np.ndarray, start: int, stop: int) -> bool:
    """False for a foreshock or a glitch, after which the record falls back to its noise."""
    tail = power[max(start, stop - 3 * RATE) : stop]
    return bool(np.median(tail) > 1.5**2 * np.median(power[:start]))


def _power(horizontals: np.ndarray) -> np.ndarray:
    """Squared amplitude from 1 to 20 Hz. The filter is causal, so that nothing leaks ahead of an onset."""
    from scipy.signal import sosfilt

    filtered = sosfilt(_band(), horizontals - horizontals[:, :1].astype(np.float64))
    return np.asarray(np.square(filtered).sum(axis=0))


def _rms(power: np.ndarray, seconds: float) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(np.sqrt(np.maximum(uniform_filter1d(power, round(seconds * RATE)), 0)))


@cache
def _band() -> np.ndarray:
    from scipy.signal import butter

    return np.asarray(butter(2, (1.0, 20.0), "bandpass", fs=RATE, output="sos"))
