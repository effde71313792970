"""Signs of an instrument's or an archive's fault in a trace that can be read: spikes, clipping and filled gaps.

A screen can be wrong, so what it flags is stored and can be overruled. Each takes the samples as they were recorded,
less their median, as resampling would round off what it looks for.
"""

import numpy as np

_Ratios = tuple[tuple[float, float], ...]

GAP = "a filled gap"
_SPIKE_S, _BURST_S, _AROUND_S = 0.08, 0.5, 1.0
# How far a spike stands above the motion around it, in acceleration and in its second difference: any pair will do.
# Near a fault, real P and S waves reach (6, 3) and (2, 18).
_SPIKE_RATIOS = ((8.0, 4.0), (3.5, 10.0), (1.4, 25.0))
_BURST_RATIOS = ((12.0, 25.0),)  # a longer one could be a small, close earthquake, and needs more proof
_LEAST_SPIKE = 0.25  # of the peak
_ROUGHNESS = 0.02  # of the limit
_LEAST_FLAT_S, _LEAST_LINE_S = 0.08, 0.25


def find_flaw(samples: np.ndarray, dt: float) -> str:
    """What is wrong with a trace, as in "a spike at 11.04 s", or "" if nothing is found."""
    motion = samples - np.median(samples)
    levels = np.unique(motion)
    if len(levels) < 2:
        return ""
    step = np.diff(levels).min()  # of the digitiser, or of the numbers in the file
    found = (
        screen(motion, dt, step) for screen in (_filled_gap, _spike, _burst, _flat_tops, _rough_tops, _crowded_peaks)
    )
    return next(filter(None, found), "")


def _flat_tops(motion: np.ndarray, dt: float, step: float) -> str:
    """Clipping as the digitiser leaves it: peaks that end at one value."""
    peak = np.abs(motion).max()
    for side in (motion, -motion):
        limit = side.max()
        if limit < max(0.5 * peak, 50 * step):  # a weak record's peaks share the few levels there are
            continue
        starts, stops = _runs(side >= limit - max(step / 2, 2e-4 * limit))
        # A round peak bends at its top as much as beside it. A flat one does not, and then falls away at once.
        edges = np.pad(side, 1, "edge")
        drops = limit - np.minimum(edges[starts], edges[stops + 1])
        flat = (stops - starts >= 3) & (drops > max(4 * step, 0.005 * limit))
        at_limit = int((stops - starts).sum())
        repeated = len(starts) >= 3 and limit > 300 * step and at_limit > (side > 0.95 * limit).sum() / 3
        if flat.any() or (repeated and _dies_away(motion)):
            return f"clipping from {starts[0] * dt:.2f} s ({at_limit} samples at one limit)"
    return ""


def _rough_tops(motion: np.ndarray, dt: float, step: float) -> str:
    """Clipping in the sensor, under the noise of what follows it: two or more tops that are nearly flat, and steep."""
    firsts = []
    for side in (motion, -motion):
        limit = side.max()
        if limit < max(0.5 * np.abs(motion).max(), 200 * step):
            continue
        starts, stops = _runs(side >= (1 - _ROUGHNESS) * limit)
        edges = np.pad(side, 1, "edge")
        drops, widths = 1 - np.minimum(edges[starts], edges[stops + 1]) / limit, np.maximum(stops - starts, 2)
        round_drops = _ROUGHNESS * ((widths + 2) / (widths - 1)) ** 2  # the most of a parabola with such a top
        firsts += list(starts[(widths >= 3) & (drops > 1.5 * round_drops)])
    return f"clipping from {min(firsts) * dt:.2f} s ({len(firsts)} flat tops)" if len(firsts) >= 2 else ""


def _crowded_peaks(motion: np.ndarray, dt: float, step: float) -> str:
    """Clipping once a filter has rippled it: samples pile up near the top, where a sound record's thin out."""
    size = np.abs(motion) / np.abs(motion).max()
    tops = np.maximum.reduceat(size, _runs(size > 0.45)[0])
    lower, crowd = np.histogram(tops, [0.56, 0.78, 1])[0]
    if crowd < max(12, lower) or np.abs(motion).max() < 50 * step or not _dies_away(motion):
        return ""
    counts = np.convolve(np.histogram(size, np.linspace(0.5, 1, 11))[0], [1, 1], "valid")  # in bands 0.1 wide
    above, below = counts[4:], counts[1:-3]
    piled = ((above - below) / np.sqrt(above + below + 1)).max() > 2.5  # standard deviations
    return f"clipping from {np.argmax(size > 0.78) * dt:.2f} s ({crowd} peaks near one limit)" if piled else ""


def _dies_away(motion: np.ndarray) -> bool:
    """A steady sine's peaks are all alike too."""
    return bool(np.abs(motion[-len(motion) // 10 :]).max() < 0.5 * np.abs(motion).max())


def _filled_gap(motion: np.ndarray, dt: float, step: float) -> str:
    """A constant or a straight line amid motion, or a constant from which the record steps to its own baseline."""
    peak, rounding = np.abs(motion).max(), max(2.01 * step, 2e-5 * np.abs(motion).max())
    width = max(round(0.5 / dt), 10)
    flat, straight = np.diff(motion) == 0, np.abs(np.diff(motion, 2)) <= rounding
    for still, least_s, order in ((flat, _LEAST_FLAT_S, 1), (straight, _LEAST_LINE_S, 2)):
        starts, stops = _runs(still)
        long = stops - starts + order >= max(least_s / dt, 5)
        for first, stop in zip(starts[long], stops[long] + order, strict=True):
            sides = [side for side in (motion[max(first - width, 0) : first], motion[stop:][:width]) if len(side) > 3]
            amid = len(sides) == 2 and all(_is_lively(side, (stop - first) * dt, peak, rounding) for side in sides)
            amid = amid and not _is_limit(motion, first, stop)
            if amid and order == 1 and (stop - first) * dt < 0.5:  # motion leaves a true plateau gently
                jump = np.abs(motion[[first - 1, stop]] - motion[first]).max()
                amid = jump > max(0.05 * peak, *(1.5 * np.median(np.abs(np.diff(side))) for side in sides))
            swings = 0.5 if len(sides) == 2 else 3  # a record may well start on one side of its padding
            apart = order == 1 and all(
                np.abs(side - motion[first]).min() > max(swings * np.ptp(side), 10 * step, 0.1 * peak) for side in sides
            )
            if sides and (amid or apart):
                return f"{GAP} from {first * dt:.2f} to {(stop - 1) * dt:.2f} s"
    return ""


def _is_limit(motion: np.ndarray, first: int, stop: int) -> bool:
    """Whether a stretch lies at an extreme that the motion itself comes near, and so is clipped."""
    side = motion * np.sign(motion[first])
    return bool(side[first:stop].min() == side.max() and side[side < side.max()].max(initial=0) > 0.8 * side.max())


def _is_lively(side: np.ndarray, gap_s: float, peak: float, rounding: float) -> bool:
    """The weak parts of coarse or hand-digitised records have short lines everywhere, so those need more proof."""
    bends = np.abs(np.diff(side, 2))
    if gap_s >= 1:
        return bool(np.ptp(side) > 0.02 * peak and np.median(bends) > 2 * rounding)
    swing, bend = (0.1, 4) if gap_s >= 0.5 else (0.4, 8)
    return bool(np.ptp(side) > swing * peak and np.quantile(bends, 0.25) > bend * rounding)


def _spike(motion: np.ndarray, dt: float, step: float) -> str:
    return _isolated(motion, dt, step, _SPIKE_S, _SPIKE_RATIOS)


def _burst(motion: np.ndarray, dt: float, step: float) -> str:
    return _isolated(motion, dt, step, _BURST_S, _BURST_RATIOS)


def _isolated(motion: np.ndarray, dt: float, step: float, within_s: float, limits: _Ratios) -> str:
    """Samples far above the second before and the second after. An earthquake leaves a coda."""
    size = np.abs(motion)
    bends = np.abs(np.diff(motion, 2, prepend=motion[0], append=motion[-1]))
    near, least = max(round(within_s / dt), 6), _LEAST_SPIKE * size.max()
    far = max(round((_AROUND_S + within_s - _SPIKE_S) / dt), 30)
    for at in dict.fromkeys([*_highest(size, far), *_highest(bends, far)]):
        core = slice(max(at - near, 0), at + near + 1)
        sides = [
            side for side in (slice(max(at - far, 0), core.start), slice(core.stop, at + far)) if len(size[side]) > 5
        ]
        if not sides or size[max(at - 1, 0) : at + 2].max() < least:
            continue
        ratios = [each[core].max() / max(step, *(_upper(each[side]) for side in sides)) for each in (size, bends)]
        if any(ratios[0] > high and ratios[1] > sharp for high, sharp in limits):
            return f"a spike at {at * dt:.2f} s"
    return ""


def _highest(values: np.ndarray, apart: int, count: int = 3) -> list[int]:
    values, found = values.copy(), []
    for _ in range(count):
        at = int(values.argmax())
        found.append(at)
        values[max(at - apart, 0) : at + apart] = 0
    return found


def _upper(values: np.ndarray) -> float:
    """The 95th percentile, so that one spike does not hide the next."""
    return float(np.sort(values)[int(0.95 * (len(values) - 1))])


def _runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true values starts, and the index after its end."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
