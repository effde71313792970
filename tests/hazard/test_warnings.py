import re
from dataclasses import replace

import numpy as np
import pytest
from hazard_cases import AREA, FAULT, Lognormal, curve, job, run

import gmgm
from gmgm.motions import G, ValidRange

IMPORTANCE = {"method": "importance", "waveforms": 3000}


def said(stored, words):
    return [text for text in stored.run["warnings"] if words in text]


def test_a_few_events_outside_the_range_are_given_with_their_share_of_the_hazard(tmp_path):
    great = FAULT | {
        "magnitudes": {"kind": "fixed", "mw": 8.8},
        "occurrence": {"kind": "poisson", "annual_rate": 0.002},
    }
    model = Lognormal(epsilons=2, valid_range=ValidRange((5, 8), (0, 300), (100, 1000)))
    stored = run(job(sources=[AREA, great], sampling=IMPORTANCE, poes=[0.1]), tmp_path, test=model)
    (warning,) = said(stored, "valid range")
    level = stored.table("levels").level.iloc[0]
    share = 0.1 * model.chance(level, 8.8, 20.1) / -np.log(0.9)
    assert warning.startswith("0.398% of the events") and share > 0.7
    assert float(re.search(r"hazard is at most (\d+)% \(PGA\) at 10% in 50 years", warning)[1]) == pytest.approx(
        100 * share, abs=5
    )


@pytest.mark.slow
def test_models_fitted_to_the_same_records_are_not_passed_off_as_an_ensemble(tmp_path):
    def fitted(scale, data):
        card = gmgm.load_model("cs-gmgm@pretrained").card
        card = card.model_copy(update={"data": replace(card.data, checksum=data)})
        return type("Fitted", (Lognormal,), {"card": card})(scale, 2)

    def warnings(name, first, second, **changes):
        content = job(branches=[{"model": "a"}, {"model": "b"}], sampling=IMPORTANCE, **changes)
        return said(run(content, tmp_path / name, a=first, b=second), "fractiles understate")

    (alike,) = warnings("alike", fitted(1, "x"), fitted(1.04, "x"))
    assert "same records" in alike and "differs by 2%" in alike
    assert not warnings("apart", fitted(1, "x"), fitted(1.04, "y"))
    compare = ["ASK14", "BSSA14", "CB14", "CY14"]
    (narrow,) = warnings("narrow", fitted(1, "x"), fitted(1.04, "y"), compare=compare)
    assert "where that of ASK14, BSSA14, CB14, CY14 differs by" in narrow
    assert not warnings("wide", fitted(1, "x"), fitted(1.5, "y"), compare=compare)


def test_levels_meant_in_g_are_pointed_out_and_can_be_typed_so(tmp_path):
    source = {
        "name": "source",
        "geometry": {"kind": "disc", "radius_km": 60, "depth_km": 10},
        "magnitudes": {"kind": "gutenberg-richter", "min": 5.0, "max": 7.0, "b": 1.0},
        "occurrence": {"kind": "poisson", "annual_rate": 0.1},
    }
    content, levels = job(sources=[source], branches=[{"model": "BSSA14"}]), [0.05, 0.1, 0.2, 0.4, 0.8]
    (warning,) = said(run(content | {"measures": {"PGA": levels}}, tmp_path / "slip"), "you meant g")
    assert "Every event exceeds every level of PGA" in warning and "49 to 785 cm/s^2" in warning
    stored = run(
        content | {"measures": {"pga": {"G": levels}}, "disaggregation": {"PGA": {"g": [0.3]}}}, tmp_path / "g"
    )
    np.testing.assert_allclose(curve(stored).level, np.array(levels) * G)
    assert stored.table("disaggregation").level.round(1).eq(294.2).any() and not said(stored, "you meant g")


@pytest.mark.parametrize(("lon", "warned"), [(0.1, True), (-0.1, False)])
def test_a_waveform_model_on_a_hanging_wall_is_warned_of(lon, warned, tmp_path):
    plane = {"kind": "fault", "trace": [[0, 0], [0, 0.4]], "dip_deg": 35, "top_km": 1, "bottom_km": 15}
    thrust = FAULT | {"geometry": plane, "occurrence": {"kind": "poisson", "annual_rate": 0.003}}
    content = job(sources=[thrust], site={"lon": lon, "lat": 0.2, "vs30": 500}, sampling={"waveforms": 200})
    assert bool(said(run(content, tmp_path), "HANGING WALL")) == warned


def test_a_filtered_pgv_beside_an_unfiltered_one_is_warned_of(tmp_path):
    for measure, warned in ("PGV", True), ("PGV_raw", False):
        stored = run(job(sampling={"cycles": 5}, compare=["BSSA14"], measures={measure: [10]}), tmp_path / measure)
        assert bool(said(stored, "measure PGV_raw")) == warned and len(curve(stored, "BSSA14", measure=measure))
