"""`orientation = "fault"`: turn each horizontal pair so that H1 is normal to the fault and H2 parallel to it.

Near a fault, the axis along which a record shakes most at long periods tends to lie normal to the fault. The closer the
fault and the more polarised the record, the more so. Twice the angle between that axis and the normal is given a
wrapped Cauchy distribution, with the mean resultant length

    rho = tanh(strength * polarisation * magnitude term / (1 + (Rrup / distance) ** decay)).

A motion is first turned at random, which makes its axis uniform whatever its model does. It is then turned by the
Moebius map that takes a uniform angle to that distribution. Unlike the axis itself, the angle of this second turn is a
smooth function of the samples, so a motion that differs in its last digit is turned alike, and is never reversed.
"""

from dataclasses import dataclass, replace

import numpy as np

from gmgm.errors import InputError
from gmgm.motions import Motions
from gmgm.motions.compiled import compiled
from gmgm.motions.tectonics import SUBDUCTION, TECTONICS
from gmgm.stages.stage import Events


@dataclass(frozen=True)
class FaultOrientation:
    """A last rotation, which needs no strike and leaves the vertical, RotD50 and RotD100 as they were.

    `benchmarks/orientation.py` fits the constants to crustal records. Motions of subduction earthquakes are turned at
    random, since those records say nothing of them.

    Attributes
    ----------
    strength
        How closely the strong axis follows the normal on the fault itself.
    distance_km, decay
        The rupture distance at which that has halved, and the power with which it falls.
    mw_none, mw_full
        The magnitudes up to which no direction is preferred, and from which the preference is whole.
    period, damping
        Of the oscillator whose energy defines the strong axis, in s and as a ratio.
    """

    strength: float = 1.33
    distance_km: float = 7.811
    decay: float = 1.295
    mw_none: float = 5.0
    mw_full: float = 6.0
    period: float = 3.0
    damping: float = 0.2

    def __call__(self, motions: Motions, events: Events) -> Motions:
        """The same motions with H1 normal to the fault and H2 parallel to it."""
        if motions.acceleration.shape[1] < 2:
            raise InputError(
                'orientation = "fault" turns two horizontals, and these motions have one. '
                "Leave it out, or use a model of two or three components."
            )
        at_random = np.array([stream.uniform(0, 2 * np.pi) for stream in events.streams("orientation")])
        polarisation = self.polarisation(motions) * np.exp(2j * at_random)
        resultant = self.resultant(polarisation, events.mw, events.rrup)
        resultant[np.isin(events.tectonics, [TECTONICS.index(name) for name in SUBDUCTION])] = 0
        angles = at_random - np.angle(1 + resultant)
        return replace(motions, acceleration=_turned(motions.acceleration, angles))

    def polarisation(self, motions: Motions) -> np.ndarray:
        """A complex number for each motion, whose angle is twice that of the strong axis from H1 towards H2.

        Its size is (strong - weak) / (strong + weak) of the energies that the oscillator absorbs along the two axes.
        """
        xx, yy, xy = _absorbed_energies(motions.acceleration, motions.dt, self.period, self.damping).T
        return np.asarray((xx - yy + 2j * xy) / np.where(xx + yy > 0, xx + yy, 1))

    def resultant(self, polarisation: np.ndarray, mw: np.ndarray, rrup: np.ndarray) -> np.ndarray:
        """rho of each motion, as a complex number with the angle of its `polarisation`. `rrup` is in km."""
        by_magnitude = np.clip((mw - self.mw_none) / (self.mw_full - self.mw_none), 0, 1)
        by_distance = 1 / (1 + (rrup / self.distance_km) ** self.decay)
        rho = np.tanh(self.strength * by_magnitude * by_distance * np.abs(polarisation))
        return np.asarray(rho * np.exp(1j * np.angle(polarisation)))


def _turned(acceleration: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Each motion turned by its angle in radians, from H1 towards H2."""
    cos = np.cos(angles).astype(acceleration.dtype)[:, None]
    sin = np.sin(angles).astype(acceleration.dtype)[:, None]
    turned = acceleration.copy()
    turned[:, 0] = cos * acceleration[:, 0] - sin * acceleration[:, 1]
    turned[:, 1] = sin * acceleration[:, 0] + cos * acceleration[:, 1]
    return turned


@compiled()
def _absorbed_energies(acceleration: np.ndarray, dt: float, period: float, damping: float) -> np.ndarray:
    """(motions, 3): xx, yy and xy of the tensor of an oscillator's input energy, to a common factor.

    That is the sum of the ground's acceleration times the oscillator's velocity, to which padding adds exactly nothing.
    """
    # The trapezoidal rule, as a filter from the acceleration to the velocity.
    step = np.pi * dt / period
    leading = 1 + 2 * damping * step + step**2
    first, second = 2 * (step**2 - 1) / leading, (1 - 2 * damping * step + step**2) / leading
    energies = np.zeros((len(acceleration), 3))
    for row in range(len(acceleration)):
        # H1 and H2 are the real and the imaginary part.
        velocity = one_back = ground_one_back = ground_two_back = 0j
        for i in range(acceleration.shape[2]):
            ground = np.float64(acceleration[row, 0, i]) + 1j * np.float64(acceleration[row, 1, i])
            velocity, one_back = ground - ground_two_back - first * velocity - second * one_back, velocity
            ground_one_back, ground_two_back = ground, ground_one_back
            energies[row, 0] += ground.real * velocity.real
            energies[row, 1] += ground.imag * velocity.imag
            energies[row, 2] += (ground.real * velocity.imag + ground.imag * velocity.real) / 2
    return energies
