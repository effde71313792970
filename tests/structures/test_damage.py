"""The sliding block and the collapsing oscillator, against closed forms and OpenSees."""

import numpy as np
import pytest

from gmgm.structures.collapse import collapse_strength
from gmgm.structures.sliding import sliding_displacement


@pytest.mark.parametrize("rest", [0, 500])
def test_a_rectangular_pulse_slides_a_block_as_newmark_found(rest):
    peak, limit, seconds = 300.0, 70.0, 0.4
    pulse = np.r_[np.full(40, peak), np.zeros(rest)]
    downhill, uphill = sliding_displacement(np.array([pulse, -pulse]), 0.01, limit)
    assert downhill == pytest.approx(peak * seconds**2 * (peak - limit) / (2 * limit), rel=1e-9)
    assert uphill == 0


def test_sliding_is_the_integral_of_the_reflected_velocity(reference_motion):
    """A velocity that cannot be negative is the free one less its running minimum (Skorokhod's formula)."""
    trace = reference_motion("knet_akt013").acceleration[0, 0]
    limits = np.array([0.05, 0.2, 0.5]) * abs(trace).max()
    free = np.cumsum(np.repeat(np.r_[trace, np.zeros(300)], 20) - limits[:, None], axis=1) * 0.0005
    expected = (free - np.minimum.accumulate(free, axis=1).clip(max=0)).sum(axis=1) * 0.0005
    np.testing.assert_allclose(sliding_displacement(np.tile(trace, (3, 1)), 0.01, limits), expected, rtol=1e-3)


def test_the_strength_at_collapse_is_that_of_opensees(reference, reference_motion):
    trace = reference_motion("knet_akt013").acceleration[0]
    for period, strength in reference("collapse_values").to_numpy():
        assert collapse_strength(trace, 0.01, period)[0] == pytest.approx(strength, rel=0.015)


def test_an_impulse_collapses_an_undamped_oscillator_when_its_energy_fills_the_backbone():
    period, velocity = 2.0, 50.0
    area = 0.5 + 3 * (1 + 1.09) / 2 + 1.09 * 10.9 / 2  # elastic, hardening and softening, in yield units
    impulse = np.array([[0, velocity / 0.01, 0]])
    expected = 2 * np.pi / period * velocity / np.sqrt(2 * area)
    assert collapse_strength(impulse, 0.01, period, damping=0)[0] == pytest.approx(expected, rel=0.01)


def test_the_strength_scales_with_the_motion_and_ignores_its_sign_and_padding(reference_motion):
    trace = reference_motion("knet_akt013").acceleration[0, 0]
    traces = np.array([np.pad(trace, (0, 400)), -7 * np.pad(trace, (400, 0)), np.zeros(len(trace) + 400)])
    plain, scaled, silent = collapse_strength(traces, 0.01, 1.0)
    assert scaled == pytest.approx(7 * plain) and np.isnan(silent)
