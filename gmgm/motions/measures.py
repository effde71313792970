"""The table of intensity measures, their names and units, and `measure`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmgm.errors import InputError, suggest
from gmgm.motions.components import ROTATED, TRACES, parse_component, require_component
from gmgm.motions.indices import Indices
from gmgm.motions.motions import Motions
from gmgm.motions.pairs import PairIndices
from gmgm.motions.rotated_spectra import rotated_response
from gmgm.motions.spectra import Oscillator, peak_response
from gmgm.motions.upsampling import factor_for, interpolated, needs_refining, resampled
from gmgm.motions.yielding import displacement_ratio

_BATCH = 64  # traces at a time, so that their spectra stay in the cache
_UPSAMPLED_BATCH = 2

# name: (unit, how to get it from `Indices` or `PairIndices`)
_SCALARS: dict[str, tuple[str, Callable[[Any], np.ndarray]]] = {
    "PGA": ("cm/s^2", lambda x: x.pga),
    "PGV": ("cm/s", lambda x: x.pgv),
    "PGV_raw": ("cm/s", lambda x: x.pgv_unfiltered),
    "PGD": ("cm", lambda x: x.pgd),
    "PGV/PGA": ("s", lambda x: x.pgv / x.pga),
    "JMA": ("-", lambda x: x.jma),
    "JMA_raw": ("-", lambda x: x.jma_unrounded),
    "Fp": ("Hz", lambda x: x.predominant_frequency),
    "ZCR": ("1/s", lambda x: x.rates[:, 0]),
    "NMPM": ("1/s", lambda x: x.rates[:, 1]),
    "D5-95": ("s", lambda x: x.duration(95)),
    "D5-75": ("s", lambda x: x.duration(75)),
    "D5-45": ("s", lambda x: x.duration(45)),
    "Arias": ("cm/s", lambda x: x.arias),
    "Arias5-95": ("cm/s", lambda x: 0.9 * x.arias),
    "SI": ("cm/s", lambda x: x.spectrum_intensity),
    "Tm": ("s", lambda x: x.mean_period),
    "CAV": ("cm/s", lambda x: x.cav),
    "CAV5": ("cm/s", lambda x: x.cav5),
    "Pulse": ("-", lambda x: x.pulse),
    "Tp": ("s", lambda x: x.pulse_period),
    "PulseAngle": ("degrees", lambda x: x.pulse_angle),
}
# `PairIndices` gives RotD50 and RotD100 of the others itself. These are measured on each turned trace.
_OF_TURNED_TRACES = ("JMA_raw", "Fp", "ZCR", "NMPM", "Tm")
_SPECTRAL_UNITS = {"SA": "cm/s^2", "SAA": "cm/s^2", "SV": "cm/s", "SD": "cm"}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)"
_SPECTRAL = re.compile(rf"(PSA|SAA|SA|SV|SD)\({_NUMBER}S?(?:,{_NUMBER})?\)")
_YIELDING = re.compile(rf"CR\({_NUMBER}S?,{_NUMBER}\)")
_AVERAGE = re.compile(r"(?:AVG_?SA|SA_?AVG)(?:\((.*)\))?")
# AvgSA(T) has the periods of OpenQuake's AvgSA(T) under the defaults of its GmpeIndirectAvgSA.
_AVERAGE_SPAN = (0.2, 1.5)  # times T
_AVERAGE_COUNT = 10  # evenly spaced periods

# The paper's Table 1, each with whether it is compared as a base-10 logarithm.
TWELVE_INDICES = {
    **{"PGA": True, "PGV": True, "PGV/PGA": True, "JMA": False, "Fp": False, "ZCR": False, "NMPM": False},
    **{"D5-95": False, "D5-45": False, "Arias5-95": True, "SI": True, "Tm": False},
}


@dataclass(frozen=True)
class Measure:
    """An intensity measure under its standard name. A spectral ordinate has an oscillator."""

    name: str
    unit: str
    oscillator: Oscillator | None = None
    yielding: tuple[float, float] | None = None  # period in s, and elastic peak force over yield force
    component: str | None = None  # where the name carries one
    averaged_periods: tuple[float, ...] = ()  # in s: AvgSA is the geometric mean of 5%-damped SA at these

    @property
    def oscillators(self) -> tuple[Oscillator, ...]:
        """The linear oscillators whose peaks make this measure: one, those that AvgSA averages, or none."""
        if self.oscillator:
            return (self.oscillator,)
        return tuple(("SA", period, 0.05) for period in self.averaged_periods)

    @property
    def bare(self) -> "Measure":
        """The same measure with no component."""
        return replace(self, name=self.name.partition(":")[0], component=None)

    @property
    def sa_period(self) -> float | None:
        """The period in s, if this is the 5%-damped pseudo-acceleration that GMMs and hazard spectra use.

        A measure that names its own component has none, so that it is never taken for the horizontal one.
        """
        if self.oscillator is None or self.component:
            return None
        response, period, damping = self.oscillator
        return period if (response, damping) == ("SA", 0.05) else None


def parse_measure(text: str) -> Measure:
    """Read a name such as `PGV`, `SA(1.0)`, `SD(2, 0.02)`, `AvgSA(1.0)`, `CR(1.0, 4)` or `SA(0.1):V`, in any case."""
    bare, colon, suffix = str(text).partition(":")
    parsed = _parse_bare(bare)
    if not colon:
        return parsed
    component = parse_component(suffix)
    return replace(parsed, name=f"{parsed.name}:{component}", component=component)


def _parse_bare(text: str) -> Measure:
    typed = "".join(text.split()).upper()
    for name, (unit, _) in _SCALARS.items():
        if typed == name.upper():
            return Measure(name, unit)
    match = _YIELDING.fullmatch(typed)
    if match:
        period, ratio = float(match[1]), float(match[2])
        if not (0.05 <= period <= 100 and 1 <= ratio <= 100):
            raise InputError(
                f"'{text}' needs a period from 0.05 to 100 s, then the elastic force over the yield force, "
                "from 1 to 100, as in CR(1.0,4)."
            )
        return Measure(f"CR({period},{ratio:g})", "-", yielding=(period, ratio))
    match = _AVERAGE.fullmatch(typed)
    if match:
        return _parse_average(text, match[1] or "")
    match = _SPECTRAL.fullmatch(typed)
    if not match:
        choices = [*_SCALARS, *(f"{kind}(1.0)" for kind in _SPECTRAL_UNITS), "AvgSA(1.0)", "CR(1.0,4)"]
        raise InputError(f"'{text}' is not a measure. {suggest(typed, choices)}")
    kind, period, damping = match[1].removeprefix("P"), float(match[2]), float(match[3] or 0.05)
    if not 0.001 <= period <= 100:
        raise InputError(f"'{text}' has a period of {period:g} s. Give one from 0.001 to 100 s, or use PGA.")
    if not 0 <= damping < 1:
        raise InputError(
            f"'{text}' has a damping ratio of {damping:g}. Give a fraction below 1 (0.05 for 5%), "
            "and write decimals with a point."
        )
    name = f"{kind}({period})" if damping == 0.05 else f"{kind}({period},{damping})"
    return Measure(name, _SPECTRAL_UNITS[kind], (kind, period, damping))


def _parse_average(text: str, inside: str) -> Measure:
    """AvgSA about one period, over a range of periods, or over a list of three or more."""
    parts = re.split(r",|(?<!E)-|TO|\N{EN DASH}", inside)
    readable = all(re.fullmatch(rf"{_NUMBER}S?", part) for part in parts)
    numbers = [float(part.removesuffix("S")) for part in parts] if readable else []
    decimal_comma = len(parts) == 2 and "," in inside and "." not in inside  # 1,5 may mean one and a half
    range_in_list = len(parts) > 2 and inside.count(",") < len(parts) - 1
    if not numbers or decimal_comma or range_in_list or numbers != sorted(set(numbers)):
        raise InputError(
            f"'{text}' needs rising periods in s, with decimal points. AvgSA(1.0) averages SA from 0.2 to 1.5 times "
            "1.0 s, as OpenQuake does. AvgSA(0.2-3.0) averages over that range, and AvgSA(0.5,1.0,2.0) over that list."
        )
    if len(numbers) == 1:
        periods = np.linspace(_AVERAGE_SPAN[0] * numbers[0], _AVERAGE_SPAN[1] * numbers[0], _AVERAGE_COUNT)
    else:
        periods = np.linspace(numbers[0], numbers[1], _AVERAGE_COUNT) if len(numbers) == 2 else np.array(numbers)
    if periods[0] < 0.001 or periods[-1] > 100:
        raise InputError(f"'{text}' averages from {periods[0]:g} to {periods[-1]:g} s. Keep within 0.001 to 100 s.")
    name = ("-" if len(numbers) == 2 else ",").join(map(str, numbers))
    return Measure(f"AvgSA({name})", "cm/s^2", averaged_periods=tuple(float(f"{p:.12g}") for p in periods))


def from_published(name: str) -> str:
    """Our name for a measure of a GMM, a flatfile or OpenQuake. Their PGV has no 0.2 Hz filter, so it is `PGV_raw`.

    Parameters
    ----------
    name
        A standard name, with or without a component. All but PGV come back as they are.
    """
    bare, colon, component = name.partition(":")
    return f"PGV_raw{colon}{component}" if bare == "PGV" else name


def to_published(name: str) -> str:
    """What a GMM, a flatfile or OpenQuake calls one of our measures: the reverse of `from_published`.

    Parameters
    ----------
    name
        A standard name, with or without a component. All but `PGV_raw` come back as they are.
    """
    bare, colon, component = name.partition(":")
    return f"PGV{colon}{component}" if bare == "PGV_raw" else name


def split_names(text: str) -> list[str]:
    """Split `PGA,SA(1.0,0.02)` at the commas outside brackets."""
    return [name.strip() for name in re.split(r",(?![^()]*\))", text) if name.strip()]


def measure(
    motions: Motions,
    measures: Sequence[str] | str,
    *,
    component: str | None = None,
    upsample: int | Literal["auto"] = "auto",
) -> pd.DataFrame:
    """Compute intensity measures of accelerograms as they are, with no correction of the traces.

    Parameters
    ----------
    motions : Motions
        Accelerograms in cm/s^2.
    measures : sequence of str, or str
        Names such as ``PGA``, ``PGV``, ``SA(1.0)``, ``AvgSA(1.0)`` or ``D5-95``, with periods in s. One string may
        hold several names, separated by commas. A name may carry its own component, as ``SA(0.1):V`` does.
    component : str, optional
        RotD50, RotD100, H1, H2 or V: the component of the names that carry none.
    upsample : int or "auto", default "auto"
        With "auto", spectra at periods under 40 samples are those of the band-limited motion. A whole number raises
        the sampling rate by that factor instead, for every period. With 1, periods under ten samples can read 20% low.

    Returns
    -------
    pandas.DataFrame
        A column for each measure, in cm and s, with the units in ``attrs["units"]``. If any component is named, there
        is a row for each motion. Otherwise there is a row for each trace, with a motion's components in turn.
    """
    names = split_names(measures) if isinstance(measures, str) else list(measures)
    parsed = [parse_measure(name) for name in names]
    if upsample != "auto" and (not isinstance(upsample, int) or not 1 <= upsample <= 32):
        raise InputError(f'upsample is {upsample!r}. Give "auto", or a whole number from 1 to 32.')
    acceleration = motions.acceleration
    if acceleration.shape[-1] < 2:
        raise InputError("The motions have fewer than two samples. Give them as (motions, components, samples).")
    by_trace = component is None and not any(m.component for m in parsed)
    if by_trace:
        acceleration = acceleration.reshape(-1, 1, acceleration.shape[-1])
    components = np.array([_component_of(m, component, acceleration.shape[1]) for m in parsed], dtype=str)
    values, bare = np.empty((len(acceleration), len(parsed))), [m.bare for m in parsed]
    for start in range(0, len(acceleration), _BATCH):
        batch, out = acceleration[start : start + _BATCH], values[start : start + _BATCH]
        finite = np.isfinite(batch).all(axis=(1, 2))
        if not finite.all():
            which = f"{'Trace' if by_trace else 'Motion'} {start + finite.argmin()}"
            raise InputError(f"{which} holds NaN or infinity. Mend it or leave it out.")
        with np.errstate(divide="ignore", invalid="ignore"):  # a trace of zeros has no duration or period: NaN
            for place, trace in enumerate(TRACES):
                columns = np.flatnonzero(components == trace)
                if len(columns):
                    traces = np.ascontiguousarray(batch[:, place])
                    out[:, columns] = _of_traces(traces, motions.dt, [bare[c] for c in columns], upsample)
            columns = np.flatnonzero(np.isin(components, ROTATED))
            if len(columns):
                both = _of_pairs(np.ascontiguousarray(batch), motions.dt, [bare[c] for c in columns], upsample)
                out[:, columns] = np.where(components[columns] == "RotD50", both[..., 0], both[..., 1])
    table = pd.DataFrame(values, columns=names)
    table.attrs["units"] = {name: m.unit for name, m in zip(names, parsed, strict=True)}
    return table


def _component_of(measure: Measure, default: str | None, count: int) -> str:
    named = parse_component(default) if default is not None else None
    component = measure.component or named
    if not component and count > 1:
        raise InputError(
            f"'{measure.name}' names no component, where other measures do. "
            f"Write '{measure.name}:RotD50', or give `component` for all such names."
        )
    require_component(component or "H1", count)
    if measure.bare.name == "PulseAngle" and component not in ROTATED:
        raise InputError("PulseAngle is found from both horizontals. Write 'PulseAngle:RotD100'.")
    return component or "H1"


def _of_traces(traces: np.ndarray, dt: float, measures: list[Measure], upsample: int | str) -> np.ndarray:
    """(traces, measures)"""
    indices, spectra = Indices(traces, dt), _spectra(traces, dt, measures, upsample)
    return np.stack([_spectral(m, spectra) if m.oscillators else _index(m)(indices) for m in measures], axis=1)


def _of_pairs(batch: np.ndarray, dt: float, measures: list[Measure], upsample: int | str) -> np.ndarray:
    """(motions, measures, 2): RotD50, then RotD100, of each motion's first two components."""
    indices, spectra = PairIndices(batch, dt), _spectra(batch, dt, measures, upsample)
    found = {}
    for m in dict.fromkeys(measures):
        if m.oscillators:
            found[m] = _spectral(m, spectra)
        elif m.yielding or m.name in _OF_TURNED_TRACES:
            found[m] = indices.of_turned(_index(m))
        else:
            found[m] = _SCALARS[m.name][1](indices)
    return np.stack([found[m] for m in measures], axis=1)


def _spectral(measure: Measure, spectra: dict[Oscillator, np.ndarray]) -> np.ndarray:
    """A spectral ordinate, or AvgSA. A pair's AvgSA averages its RotD50 or RotD100 spectrum, as a GMM's does."""
    if measure.oscillator:
        return spectra[measure.oscillator]
    return np.exp(np.mean([np.log(spectra[each], dtype=np.float64) for each in measure.oscillators], axis=0))


def _index(measure: Measure) -> Callable[[Indices], np.ndarray]:
    yielding = measure.yielding
    if yielding:
        return lambda x: displacement_ratio(x.traces, x.dt, *yielding)
    return _SCALARS[measure.name][1]


def _spectra(
    batch: np.ndarray, dt: float, measures: list[Measure], upsample: int | str
) -> dict[Oscillator, np.ndarray]:
    """Each oscillator's peaks, of traces or of pairs. Its method depends on its period, never on what else is asked."""
    groups: dict[int, list[Oscillator]] = {}
    for each in dict.fromkeys(oscillator for m in measures for oscillator in m.oscillators):
        groups.setdefault(upsample if isinstance(upsample, int) else factor_for(each[1], dt), []).append(each)
    found: dict[Oscillator, np.ndarray] = {}
    for factor, group in groups.items():
        given = batch[:, :2] if batch.ndim == 3 and factor > 1 else batch  # a vertical is not worth upsampling
        if upsample == "auto":
            parts = np.array_split(given, -(-len(given) // _UPSAMPLED_BATCH)) if factor > 1 else [given]
            peaks = np.concatenate([_refined(interpolated(part, factor), dt / factor, group) for part in parts])
        else:
            respond = rotated_response if batch.ndim == 3 else peak_response
            peaks = respond(resampled(given, factor), dt / factor, tuple(group))
        found.update(zip(group, peaks.swapaxes(0, 1), strict=True))
    return found


def _refined(batch: np.ndarray, dt: float, oscillators: list[Oscillator]) -> np.ndarray:
    if batch.ndim == 3:
        return rotated_response(batch, dt, tuple(oscillators), refine=True)
    peaks = np.empty((len(batch), len(oscillators)))
    short = np.array([needs_refining(each[1], dt) for each in oscillators])
    if short.any():  # a trace's peak is its RotD100 beside a trace of zeros
        pairs = np.stack([batch, 0 * batch], axis=1)
        peaks[:, short] = rotated_response(pairs, dt, tuple(compress(oscillators, short)), refine=True)[..., 1]
    if not short.all():
        peaks[:, ~short] = peak_response(batch, dt, tuple(compress(oscillators, ~short)))
    return peaks
