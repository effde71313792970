"""A shear building with bilinear storeys (kinematic hardening) and damping proportional to initial stiffness."""

import math
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from gmgm.errors import InputError
from gmgm.files.settings import Settings
from gmgm.motions import Motions
from gmgm.motions.compiled import compiled
from gmgm.motions.components import ROTATED, TRACES, parse_component, require_component
from gmgm.motions.rotation import over_azimuths, turned

_LANES = 64  # motions stepped together, in vector registers
_RADIANS_PER_STEP = 0.16  # of the highest mode; keeps peak drifts within 0.2% of a converged solution
_MOST_SUBSTEPS = 2000
_AZIMUTHS = 8  # of the building, for RotD50 and RotD100
PerStorey = Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=300)]


class ShearBuilding(Settings):
    """Each list runs from the lowest storey up. There is no P-delta effect and no loss of strength."""

    mass_t: PerStorey
    stiffness_kn_m: PerStorey
    height_m: PerStorey
    yield_drift_ratio: float = Field(default=0.01, gt=0, le=1)
    hardening_ratio: float = Field(default=0.05, ge=0, le=1)
    damping_ratio: float = Field(default=0.02, ge=0, lt=1)  # in the first mode

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if not len(self.mass_t) == len(self.stiffness_kn_m) == len(self.height_m):
            raise ValueError("mass_t, stiffness_kn_m and height_m differ in length. Give a value for each storey.")
        if not 0.02 <= self.periods[0] <= 20:
            raise ValueError(
                f"the first period would be {self.periods[0]:.3g} s, outside 0.02 to 20 s. "
                "Check that mass_t is in tonnes and stiffness_kn_m in kN/m."
            )
        return self

    @property
    def periods(self) -> np.ndarray:
        """Elastic periods in s, longest first."""
        drift = (np.eye(len(self.mass_t)) - np.eye(len(self.mass_t), k=-1)) / np.sqrt(self.mass_t)
        return 2 * np.pi / np.sqrt(np.linalg.eigvalsh(drift.T @ np.diag(self.stiffness_kn_m) @ drift))

    @property
    def measures(self) -> dict[str, str]:
        """The columns of `respond`, with their units."""
        storeys = range(1, len(self.mass_t) + 1)
        return {f"Drift({s})": "cm" for s in storeys} | {f"PFA({s})": "cm/s^2" for s in storeys}

    def respond(self, motions: Motions, component: str | None = None) -> pd.DataFrame:
        """Peak drift of each storey and peak absolute acceleration of the floor above it.

        With `component` there is a row per motion: the building stands along H1 or H2, or RotD50 and RotD100 give
        the median and the largest response over eight azimuths. Without it there is a row per horizontal trace.
        """
        horizontals = motions.acceleration[:, :2] if motions.acceleration.shape[1] == 3 else motions.acceleration
        if component is None:
            peaks = self._peaks(horizontals.reshape(-1, horizontals.shape[-1]), motions.dt)
            return pd.DataFrame(peaks, columns=list(self.measures))
        component = parse_component(component)
        if component == "V":
            raise InputError("A shear building does not respond to the vertical. Ask for H1, H2, RotD50 or RotD100.")
        require_component(component, motions.acceleration.shape[1])
        if component in TRACES:
            peaks = self._peaks(horizontals[:, TRACES.index(component)], motions.dt)
        else:
            peaks = np.empty((len(motions), len(self.measures)))
            for start in range(0, len(motions), _LANES):
                each = self._peaks(turned(horizontals[start : start + _LANES], _AZIMUTHS), motions.dt)
                both = over_azimuths(each.reshape(-1, _AZIMUTHS, len(self.measures)).swapaxes(1, 2))
                peaks[start : start + _LANES] = both[..., ROTATED.index(component)]
        return pd.DataFrame(peaks, columns=list(self.measures))

    def _peaks(self, traces: np.ndarray, dt: float) -> np.ndarray:
        omega = 2 * np.pi / self.periods
        viscosity = 2 * self.damping_ratio / omega[0]  # s
        # The second bound keeps the explicit damping force stable in tall, heavily damped buildings.
        substeps = math.ceil(dt * max(omega[-1] / _RADIANS_PER_STEP, 2.5 * viscosity * omega[-1] ** 2))
        if substeps > _MOST_SUBSTEPS:
            raise InputError(
                f"The building's shortest period, {self.periods[-1]:.2g} s, is too short to integrate. "
                "Merge very stiff or very light storeys into their neighbours."
            )
        if not np.isfinite(traces).all():
            raise InputError("The motions hold NaN or infinity. Mend those traces or leave them out.")
        stiffness = np.array(self.stiffness_kn_m)
        storeys = np.column_stack(
            [
                1 / np.array(self.mass_t),
                self.hardening_ratio * stiffness,
                (1 - self.hardening_ratio) * stiffness,
                viscosity * stiffness,
                100 * self.yield_drift_ratio * np.array(self.height_m),
            ]
        )
        return _integrate(np.ascontiguousarray(traces), storeys, dt / substeps, substeps)


# Rows of a storey's state. Velocities stand half a step behind displacements.
_DRIFT, _ELASTIC, _VELOCITY, _SHEAR, _SHEAR_ABOVE, _PEAK_DRIFT, _PEAK_ACCELERATION = range(0, 7 * _LANES, _LANES)


@compiled(fastmath={"contract", "nnan", "nsz"})
def _integrate(traces: np.ndarray, storeys: np.ndarray, h: float, substeps: int) -> np.ndarray:
    """Central differences in storey drifts, on input that is linear between samples.

    A storey is a linear spring beside an elastic-perfectly-plastic one. Its state is one flat row with fixed offsets,
    from which the compiler can tell that the lanes are independent.
    """
    count = len(storeys)
    peaks = np.empty((len(traces), 2 * count))
    for first in range(0, len(traces), _LANES):
        block = traces[first : first + _LANES]
        state = np.zeros((count + 1, 7 * _LANES))  # the last row is the air above the roof
        before, after, floor = np.zeros(_LANES), np.zeros(_LANES), np.zeros(_LANES)
        for sample in range(traces.shape[1] - 1):
            for lane in range(len(block)):
                before[lane], after[lane] = block[lane, sample], block[lane, sample + 1]
            for substep in range(substeps):
                share = substep / substeps
                kick = h / 2 if sample == substep == 0 else h
                for lane in range(_LANES):
                    floor[lane] = before[lane] + share * (after[lane] - before[lane])
                for s in range(count):
                    per_mass, linear, yielding, viscous, limit = storeys[s]
                    x, above = state[s], state[s + 1]
                    for lane in range(_LANES):
                        x[_SHEAR_ABOVE + lane] = above[_SHEAR + lane]
                    for lane in range(_LANES):
                        absolute = (x[_SHEAR_ABOVE + lane] - x[_SHEAR + lane]) * per_mass
                        acceleration = absolute - floor[lane]
                        floor[lane] = absolute
                        velocity = x[_VELOCITY + lane] + kick * acceleration
                        drift = x[_DRIFT + lane] + h * velocity
                        elastic = min(max(x[_ELASTIC + lane] + h * velocity, -limit), limit)
                        x[_VELOCITY + lane], x[_DRIFT + lane], x[_ELASTIC + lane] = velocity, drift, elastic
                        x[_SHEAR + lane] = (
                            linear * drift + yielding * elastic + viscous * (velocity + h / 2 * acceleration)
                        )
                        x[_PEAK_DRIFT + lane] = max(x[_PEAK_DRIFT + lane], abs(drift))
                        x[_PEAK_ACCELERATION + lane] = max(x[_PEAK_ACCELERATION + lane], abs(absolute))
        for lane in range(len(block)):
            peaks[first + lane, :count] = state[:count, _PEAK_DRIFT + lane]
            peaks[first + lane, count:] = state[:count, _PEAK_ACCELERATION + lane]
    return peaks
