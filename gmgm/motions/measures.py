"""The table of intensity measures, their names and units, and `measure`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gmgm.errors import InputError, suggest
from gmgm.motions.indices import Indices
from gmgm.motions.motions import Motions
from gmgm.motions.spectra import Oscillator, peak_response

_BATCH = 64  # traces at a time, so that their spectra stay in the cache

# name: (unit, how to compute it)
_SCALARS: dict[str, tuple[str, Callable[[Indices], np.ndarray]]] = {
    "PGA": ("cm/s^2", lambda x: x.pga),
    "PGV": ("cm/s", lambda x: x.pgv),
    "PGV_raw": ("cm/s", lambda x: x.pgv_unfiltered),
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
}
_SPECTRAL_UNITS = {"SA": "cm/s^2", "SAA": "cm/s^2", "SV": "cm/s", "SD": "cm"}
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)"
_SPECTRAL = re.compile(rf"(PSA|SAA|SA|SV|SD)\({_NUMBER}S?(?:,{_NUMBER})?\)")

# The paper's Table 1, each with whether it is compared as a base-10 logarithm.
TWELVE_INDICES = {
    **{"PGA": True, "PGV": True, "PGV/PGA": True, "JMA": False, "Fp": False, "ZCR": False, "NMPM": False},
    **{"D5-95": False, "D5-45": False, "Arias5-95": True, "SI": True, "Tm": False},
}


@dataclass(frozen=True)
class Measure:
    """A measure under its standard name; spectral ones have an oscillator."""

    name: str
    unit: str
    oscillator: Oscillator | None = None

    @property
    def sa_period(self) -> float | None:
        """The period in s, if this is the 5%-damped pseudo-acceleration that GMMs and hazard spectra use."""
        if self.oscillator is None:
            return None
        response, period, damping = self.oscillator
        return period if (response, damping) == ("SA", 0.05) else None


def parse_measure(text: str) -> Measure:
    """Read a name such as `PGV`, `SA(1.0)` or `SD(2, 0.02)`, in any letter case."""
    typed = "".join(str(text).split()).upper()
    for name, (unit, _) in _SCALARS.items():
        if typed == name.upper():
            return Measure(name, unit)
    if not (match := _SPECTRAL.fullmatch(typed)):
        choices = [*_SCALARS, *(f"{kind}(1.0)" for kind in _SPECTRAL_UNITS)]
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


def split_names(text: str) -> list[str]:
    """Split `PGA,SA(1.0,0.02)` at the commas outside brackets."""
    return [name.strip() for name in re.split(r",(?![^()]*\))", text) if name.strip()]


def measure(motions: Motions, measures: Sequence[str] | str, *, upsample: int = 1) -> pd.DataFrame:
    """Intensity measures of `motions` as they are: a row per trace (a motion's components in turn), a column each.

    `upsample` raises the sampling rate by that factor, band-limited, for the spectra alone. Without it, periods of
    ten samples or fewer read up to 15% low. Units are in `attrs["units"]`.
    """
    names = split_names(measures) if isinstance(measures, str) else list(measures)
    parsed = [parse_measure(name) for name in names]
    if not isinstance(upsample, int) or not 1 <= upsample <= 32:
        raise InputError(f"upsample is {upsample!r}. Give a whole number from 1 to 32.")
    if motions.acceleration.shape[-1] < 2:
        raise InputError("The motions have fewer than two samples. Give them as (motions, components, samples).")
    traces = motions.acceleration.reshape(-1, motions.acceleration.shape[-1])
    oscillators = {column: m.oscillator for column, m in enumerate(parsed) if m.oscillator}
    values = np.empty((len(traces), len(parsed)))
    for start in range(0, len(traces), _BATCH):
        batch, out = np.ascontiguousarray(traces[start : start + _BATCH]), values[start : start + _BATCH]
        indices = Indices(batch, motions.dt)
        if not (finite := np.isfinite(indices.pga)).all():
            raise InputError(f"Trace {start + finite.argmin()} holds NaN or infinity. Mend it or leave it out.")
        with np.errstate(divide="ignore", invalid="ignore"):  # a trace of zeros has no duration or period: NaN
            for column, m in enumerate(parsed):
                if m.oscillator is None:
                    out[:, column] = _SCALARS[m.name][1](indices)
        if oscillators:
            fine = _upsampled(batch, upsample)
            out[:, list(oscillators)] = peak_response(fine, motions.dt / upsample, tuple(oscillators.values()))
    table = pd.DataFrame(values, columns=names)
    table.attrs["units"] = {name: m.unit for name, m in zip(names, parsed, strict=True)}
    return table


def _upsampled(traces: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return traces
    from scipy.signal import resample

    return np.ascontiguousarray(resample(traces, factor * traces.shape[1], axis=1), dtype=traces.dtype)
