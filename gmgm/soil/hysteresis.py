"""The soil's law in a nonlinear analysis, fitted to its modulus reduction and damping curves.

Elastic-plastic springs side by side (Iwan, 1967) trace the backbone, and make Masing's loops. Those damp too much, so
a loop is narrowed about its secant by a factor (Phillips and Hashash, 2009). The damping at small strains comes from
relaxation of the stress, which is nearly the same at every frequency. Stresses here are over Gmax.
"""

from dataclasses import dataclass

import numpy as np

from gmgm.soil.curves import STRAINS

# Where in `STRAINS` the springs yield, from 0.0001 to 100%. They are closest from 0.01 to 0.5%, at eight to a decade.
# With four to a decade, the steps in the tangent modulus move the surface's short periods by 5%.
_KNOTS = np.array([24, 38, 47, 54, 60, 65, 69, *range(73, 113, 3), *range(116, 133, 4), 137, 143, 152, 168])
YIELD_STRAINS = STRAINS[_KNOTS]
RELAXATION_HZ = np.array([0.12, 0.65, 2.8, 9.0])
# A dashpot supplies all of the small-strain damping at this frequency. As the soil softens it damps the waves that have
# become too short for the elements, whose ringing would otherwise make short periods depend on the mesh.
VISCOUS_HZ = 30.0
_MOST_OVER_STRENGTH = 0.1  # that the dashpot can add, however fast the soil is sheared
_TESTED_HZ = 1.0  # the frequency of the laboratory tests behind the curves
# Where a curve asks for more damping than Masing's loops have, they are widened, and so unload more stiffly than Gmax.
MOST_UNLOADING = 1.12
_WIDEST = 4.0
_FITTED_HZ = np.geomspace(0.15, 20, 24)


@dataclass(frozen=True, eq=False)
class Law:
    """The law of several elements, with a row for each.

    Attributes
    ----------
    stiffness
        Each spring's share of Gmax.
    first_factor, factor_slopes
        The factor on a loop's width is `first_factor`, plus the slopes times the springs' stretches at the loop's tip.
    relaxed, relaxing
        The stress is `relaxed` times that of the springs, plus `relaxing` times its parts that have yet to relax.
    viscosity, most_viscous
        The dashpot's stress for each unit of strain rate, in s, and the stress at which it slips.
    """

    stiffness: np.ndarray
    first_factor: np.ndarray
    factor_slopes: np.ndarray
    relaxed: np.ndarray
    relaxing: np.ndarray
    viscosity: np.ndarray
    most_viscous: np.ndarray


def fitted_law(modulus: np.ndarray, damping: np.ndarray, reference_hz: float, masing: bool) -> Law:
    """The law that follows some curves.

    Parameters
    ----------
    modulus, damping
        A row for each element, at `curves.STRAINS`.
    reference_hz
        The frequency at which the stiffness is that of the curves. Damping makes any real material stiffer above it.
    masing
        Whether to keep Masing's loops, whatever the damping curve says.
    """
    widths = np.diff(YIELD_STRAINS, prepend=0)
    slopes = np.clip(np.diff(_backbone(modulus), prepend=0) / widths, 0, 1)
    stress = np.cumsum(slopes * widths, axis=1)

    relaxed, relaxing, viscosity = relaxation(damping[:, 0], reference_hz)
    factor = np.ones_like(stress)
    if not masing:
        work = np.cumsum((stress - slopes * widths / 2) * widths, axis=1)
        of_masing = 2 / np.pi * (2 * work / (stress * YIELD_STRAINS) - 1)
        secant = stress / YIELD_STRAINS
        # The dashpot does not soften with the springs, so its share of the damping grows.
        gained = np.pi * _TESTED_HZ * viscosity[:, None] * (1 / secant - 1)
        given = damping[:, _KNOTS]
        wanted = given - damping[:, :1] - np.minimum(gained, given / 4)
        # A loop may neither start more stiffly than the time step allows, nor end with a falling stress.
        by_start = (MOST_UNLOADING - secant) / np.maximum(1 - secant, 1e-9)
        by_end = secant / np.maximum(secant - slopes, 1e-9)
        widest = np.minimum(np.minimum(by_start, by_end), _WIDEST)
        factor = np.clip(wanted / np.maximum(of_masing, 1e-9), 0, widest)
        factor[:, 0] = factor[:, 1]  # there is no loop before the first spring yields
    factor_slopes = np.diff(factor, prepend=factor[:, :1]) / widths
    most_viscous = _MOST_OVER_STRENGTH * stress[:, -1]
    return Law(_by_spring(slopes), factor[:, 0], _by_spring(factor_slopes), relaxed, relaxing, viscosity, most_viscous)


def relaxation(damping: np.ndarray, reference_hz: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The relaxed share of the stiffness, the share that relaxes at each of `RELAXATION_HZ`, and the viscosity in s.

    Parameters
    ----------
    damping
        Each element's damping ratio at small strains.
    reference_hz
        The frequency at which they add up to a modulus of one.
    """
    loss = (2 * damping / np.sqrt(1 - 4 * damping**2))[:, None]
    parts = _unrelaxed(_FITTED_HZ[:, None])
    # The modulus is 1 + parts @ weights + i loss f / VISCOUS_HZ. Its loss tangent should be `loss`.
    design = parts.imag - loss[:, :, None] * parts.real
    wanted = loss * (1 - _FITTED_HZ / VISCOUS_HZ)
    transposed = design.transpose(0, 2, 1)
    weights = np.linalg.solve(transposed @ design, transposed @ wanted[:, :, None])[:, :, 0]
    relaxed = 1 / abs(1 + weights @ _unrelaxed(np.array(reference_hz)) + 1j * loss[:, 0] * reference_hz / VISCOUS_HZ)
    return relaxed, relaxed[:, None] * weights, relaxed * loss[:, 0] / (2 * np.pi * VISCOUS_HZ)


def _unrelaxed(hz: np.ndarray) -> np.ndarray:
    return 1j * hz / (1j * hz + RELAXATION_HZ)


def _backbone(modulus: np.ndarray) -> np.ndarray:
    """The stress at each yield strain. Chords lie below a curve, so their ends are raised by half of the gap."""
    curve = np.maximum.accumulate(modulus * STRAINS, axis=1)
    stress = curve[:, _KNOTS]
    between = (_KNOTS[:-1] + _KNOTS[1:]) // 2
    share = (STRAINS[between] - YIELD_STRAINS[:-1]) / np.diff(YIELD_STRAINS)
    gap = curve[:, between] / (stress[:, :-1] + share * np.diff(stress)) - 1
    stress[:, 1:-3] *= 1 + (gap[:, :-3] + gap[:, 1:-2]) / 4
    stress[:, 0] = YIELD_STRAINS[0] * modulus[:, 0]
    return np.minimum(stress, curve[:, -1:])


def _by_spring(slopes: np.ndarray) -> np.ndarray:
    """A spring holds the slope that is lost when it yields."""
    return -np.diff(slopes, append=0)
