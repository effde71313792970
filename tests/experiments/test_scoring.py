from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.metrics import roc_auc_score

from gmgm.experiments.evaluation.classifier import area_under_curve, mann_whitney
from gmgm.experiments.scoring import Reference
from gmgm.experiments.scoring.engineering import MEASURES, as_recorded, ln_measures
from gmgm.experiments.scoring.misfit import misfit

TIME = np.arange(8192) * 0.01
RECORD = {"length": 8092, "horizontals": 2, "vertical": True, "lowest_usable_hz": 0.1, "azimuth": 0.4}


def burst(hz, at, width):
    return np.exp(-(((TIME - at) / width) ** 2)) * np.sin(2 * np.pi * hz * (TIME - at))


def measured(motion, **record):
    values = ln_measures(np.array([motion], np.float32), pd.DataFrame([RECORD | record]))
    return pd.Series(np.exp(values[0]), MEASURES)


def test_what_a_record_could_not_hold_is_taken_from_the_motion_beside_it():
    shaking, swell, aftershock = burst(2, 15, 4), burst(0.1, 25, 10), burst(2, 70, 3)
    short = {"length": 6000, "lowest_usable_hz": 0.5}
    clean = measured([shaking], **short)
    pd.testing.assert_series_equal(measured([shaking + swell + aftershock], **short), clean, rtol=0.02)
    assert measured([shaking + swell])["SA(2.0)"] > 5 * clean["SA(2.0)"]
    assert measured([shaking + aftershock])["D5-95"] > 5 * clean["D5-95"]
    assert clean[["SA(3.0)", "SA(10.0)"]].isna().all()
    at_the_limit = as_recorded(burst(0.5, 40, 15)[None, None], pd.DataFrame([RECORD | {"lowest_usable_hz": 0.5}]))
    assert at_the_limit.acceleration.max() == pytest.approx(1 / (1 + 0.7**8), abs=0.01)


def test_ratios_of_components_have_their_closed_forms_and_need_both_sides_to_have_them():
    x = burst(1.5, 20, 6)
    along_a_line = measured([0.6 * x, 0.8 * x, 0.5 * x])
    np.testing.assert_allclose(along_a_line.filter(like="RotD100"), np.sqrt(2), rtol=0.02)
    np.testing.assert_allclose(along_a_line.filter(like="V/H"), 0.5 * np.sqrt(2), rtol=0.02)
    for values in (measured([x, x, x], vertical=False), measured([x, x])):
        assert values.filter(like="V/H").isna().all() and values.filter(like="RotD100").notna().all()
    assert measured([x, x, x], horizontals=1).filter(like="/").isna().all()


@pytest.mark.parametrize(("shift", "scale", "expected"), [(0, 1, 0), (0.3, 1, 0.09), (0, 0.6, 0.16), (-0.3, 1.3, 0.18)])
def test_the_misfit_of_normal_samples_is_unbiased(shift, scale, expected):
    real, made = np.random.default_rng(0).normal(size=(2, 60, 1500))
    assert misfit(real, shift + scale * made[None]).mean() == pytest.approx(expected, abs=0.02)


def test_each_fault_of_a_motion_shows_in_its_own_group(prepared):
    motions = prepared.motions.copy()
    motions[:, 1], motions[:, 2] = np.roll(motions[:, 0], 150, axis=1), 0.5 * np.roll(motions[:, 0], 7, axis=1)
    records = prepared.records.assign(horizontals=2, vertical=True, mw=prepared.records.mw.clip(lower=6.3), rrup=5.0)
    reference, rows = Reference(replace(prepared, motions=motions, records=records)), np.arange(60)

    def misfits(changed):
        return reference.misfits(rows, ln_measures(changed, reference.records[:60])[None], changed.shape[1])

    motions = motions[rows]
    assert max(misfits(motions).values()) == pytest.approx(0, abs=1e-6)
    assert set(misfits(motions)) - set(misfits(motions[:, :1])) == {"direction", "vertical"}
    strong_vertical = misfits(motions * np.array([1, 1, 1.5])[:, None])
    assert strong_vertical.pop("vertical") > 1 and max(strong_vertical.values()) < 1e-6
    assert misfits(motions[:, [0, 0, 2]])["direction"] > 1
    pulsed = misfits(motions + abs(motions).max(axis=2, keepdims=True) * burst(0.4, 6, 1))
    assert min(pulsed["pulses"], pulsed["pulses near"], pulsed["shape"]) > 0.5 and pulsed["yielding"] > 0.1


def test_the_area_under_the_curve_and_its_variance():
    samples = np.random.default_rng(0).normal([[0.8], [0]], size=(400, 2, 60)).round(1)
    areas, variances = np.transpose([mann_whitney(*pair) for pair in samples])
    assert areas[0] == pytest.approx(roc_auc_score(np.repeat([1, 0], 60), samples[0].ravel()))
    assert variances.mean() == pytest.approx(areas.var(), rel=0.2)


@pytest.mark.parametrize("shift", [0, 2])
def test_the_classifier_finds_a_difference_only_where_there_is_one(shift):
    real, made = np.random.default_rng(1).normal(size=(2, 150, len(MEASURES)))
    made[:, MEASURES.index("Pulse")] += shift
    records = pd.DataFrame({"event": np.arange(150) % 2, "mw": 6.0, "rrup": 10.0, "vs30": 400.0})
    area, noise = area_under_curve(real, made[None], records)
    assert area == pytest.approx(norm.cdf(shift / np.sqrt(2)), abs=3 * noise + 0.02)
    assert np.isnan(area_under_curve(real[:20], made[None, :20], records[:20])[0])
