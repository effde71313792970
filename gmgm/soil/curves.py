"""Modulus reduction and damping curves, tabulated at the same strains for every soil.

Strains and damping are ratios here, and stresses are in kPa. A function returns a row for each stress that it is given.
"""

import numpy as np

from gmgm.soil.settings import CurveTable, Layer

PER_DECADE = 24
STRAINS = np.logspace(-7, 0, 7 * PER_DECADE + 1)
_ATMOSPHERE_KPA = 101.325
_CYCLES = 10
_PUBLISHED_TO = 0.003  # the strain up to which laboratory tests support Darendeli's and Menq's curves
_TABLES_TO = 0.01
_SHARE_OF_STRENGTH = 0.8  # at which a curve is left sooner

Curves = tuple[np.ndarray, np.ndarray]  # G/Gmax and damping


def darendeli(mean_stress: np.ndarray, plasticity_index: float, ocr: float) -> Curves:
    """Darendeli's (2001) curves for sands, silts and clays, at 1 Hz and ten cycles.

    Parameters
    ----------
    mean_stress
        The mean effective stress.
    plasticity_index, ocr
        The plasticity index in percent, and the overconsolidation ratio.
    """
    atmospheres = mean_stress[:, None] / _ATMOSPHERE_KPA
    reference_percent = (0.0352 + 0.0010 * plasticity_index * ocr**0.3246) * atmospheres**0.3483
    least_percent = (0.8005 + 0.0129 * plasticity_index * ocr**-0.1069) * atmospheres**-0.2889
    return _hyperbolic(reference_percent, 0.919, least_percent)


def menq(mean_stress: np.ndarray, uniformity: float, d50_mm: float) -> Curves:
    """Menq's (2003) curves for sands and gravels, at ten cycles.

    Parameters
    ----------
    mean_stress
        The mean effective stress.
    uniformity, d50_mm
        The coefficient of uniformity, and the median grain size.
    """
    atmospheres = mean_stress[:, None] / _ATMOSPHERE_KPA
    reference_percent = 0.12 * uniformity**-0.6 * atmospheres ** (0.5 * uniformity**-0.15)
    least_percent = 0.55 * uniformity**0.1 * d50_mm**-0.3 * atmospheres**-0.08
    return _hyperbolic(reference_percent, 0.86 + 0.1 * np.log10(atmospheres), least_percent)


def layer_curves(layer: Layer, mean_stress: np.ndarray, strength_over_modulus: np.ndarray) -> Curves:
    """The curves of a layer at several depths within it.

    Parameters
    ----------
    layer
        The soil.
    mean_stress
        The mean effective stress at each depth.
    strength_over_modulus
        The shear strength over Gmax at each depth. It is not read for a layer that has no strength.
    """
    shape = (len(mean_stress), len(STRAINS))
    trusted_to = _PUBLISHED_TO
    if isinstance(layer.curves, CurveTable):
        modulus, damping = _tabulated(layer.curves)
        trusted_to = min(layer.curves.strain_percent[-1] / 100, _TABLES_TO)
    elif layer.curves == "darendeli":
        modulus, damping = darendeli(mean_stress, layer.plasticity_index, layer.ocr)
    elif layer.curves == "menq":
        assert layer.uniformity_coefficient and layer.d50_mm
        modulus, damping = menq(mean_stress, layer.uniformity_coefficient, layer.d50_mm)
    else:
        modulus, damping = np.ones(shape), np.zeros(shape)
    modulus, damping = np.broadcast_to(modulus, shape), np.broadcast_to(damping, shape)
    if layer.damping_percent is not None:
        damping = np.clip(damping - damping[:, :1] + layer.damping_percent / 100, 0, 0.45)
    if layer.has_strength:
        modulus = _bent_to_strength(modulus, strength_over_modulus, trusted_to)
    return modulus, damping


def at_strain(curves: np.ndarray, strain: np.ndarray) -> np.ndarray:
    """Each row's value at its own strain, by interpolation in the logarithm of strain.

    Parameters
    ----------
    curves
        An array (rows, `STRAINS`).
    strain
        A strain for each row.
    """
    place = PER_DECADE * np.log10(np.clip(strain, STRAINS[0], 0.999 * STRAINS[-1]) / STRAINS[0])
    below, rows = place.astype(int), np.arange(len(curves))
    return curves[rows, below] + (place - below) * (curves[rows, below + 1] - curves[rows, below])


def _hyperbolic(reference_percent: np.ndarray, curvature: float | np.ndarray, least_percent: np.ndarray) -> Curves:
    """The form that Darendeli and Menq share. Its damping is a share of that of Masing loops."""
    x = 100 * STRAINS / reference_percent
    modulus = 1 / (1 + x**curvature)
    of_hyperbola = 100 / np.pi * (4 * (x - np.log1p(x)) * (1 + x) / x**2 - 2)
    c1 = -1.1143 * curvature**2 + 1.8618 * curvature + 0.2523
    c2 = 0.0805 * curvature**2 - 0.0710 * curvature - 0.0095
    c3 = -0.0005 * curvature**2 + 0.0002 * curvature + 0.0003
    masing = of_hyperbola * (c1 + of_hyperbola * (c2 + of_hyperbola * c3))
    hysteretic = (0.6329 - 0.00566 * np.log(_CYCLES)) * modulus**0.1 * masing
    return modulus, (least_percent + np.maximum.accumulate(hysteretic, axis=1)) / 100


def _tabulated(table: CurveTable) -> Curves:
    """Beyond a table's end, the damping stays as it is and the stress keeps its last slope."""
    strains = np.array(table.strain_percent) / 100
    modulus = np.interp(np.log(STRAINS), np.log(strains), table.modulus)
    stresses = strains * table.modulus
    slope = max((stresses[-1] - stresses[-2]) / (strains[-1] - strains[-2]), 0)
    beyond = strains[-1] < STRAINS
    modulus[beyond] = (stresses[-1] + slope * (STRAINS[beyond] - strains[-1])) / STRAINS[beyond]
    damping = np.interp(np.log(100 * STRAINS), np.log(table.strains_of_damping), table.damping_percent)
    return np.minimum(modulus, 1), damping / 100


def _bent_to_strength(modulus: np.ndarray, strength: np.ndarray, trusted_to: float) -> np.ndarray:
    """Beyond a transition, a hyperbola that starts along the curve and tends to the strength (Yee et al., 2013)."""
    stress = np.maximum.accumulate(modulus * STRAINS, axis=1)
    followed = (1.05 * trusted_to >= STRAINS) & (stress <= _SHARE_OF_STRENGTH * strength[:, None])
    last = np.maximum(followed.sum(axis=1) - 1, 1)[:, None]
    start, before = np.take_along_axis(stress, last, 1), np.take_along_axis(stress, last - 1, 1)
    # A table may end flat, and would then never gain the strength.
    slope = np.maximum((start - before) / (STRAINS[last] - STRAINS[last - 1]), 0.1 * start / STRAINS[last])
    rise = slope * np.maximum(STRAINS - STRAINS[last], 0)
    to_gain = np.maximum(strength[:, None] - start, 1e-12)
    bent = (start + rise / (1 + rise / to_gain)) / STRAINS
    return np.where(rise > 0, bent, modulus)
