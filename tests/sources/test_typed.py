"""Typed sources: finite ruptures, bent faults, rakes and a-values, and the warning for those without."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from source_cases import CASES, HERE, area, fault, load, sites_of, typed_at, write

from gmgm.errors import InputError
from gmgm.files.settings import parse_settings
from gmgm.gmm import get_gmm
from gmgm.hazard.curves import classical
from gmgm.hazard.curves.classical import Classical, hanging_wall_effect
from gmgm.sources import Site, Source, SourceModel

RING, TRACE = [(9.5, 44.6), (10.6, 44.6), (10.6, 45.5), (9.5, 45.5)], [(10, 44.8), (10.03, 45), (9.98, 45.3)]
POINTS = {"kind": "polygon", "points": RING, "depth_km": 8}
REDUCED = {"kind": "fault", "trace": TRACE, "dip_deg": 45, "top_km": 0, "bottom_km": 15, "ruptures": "floating"}
SIZES = {"rake_deg": 90, "scaling": "wc1994", "aspect_ratio": 1.5}
GR = {"kind": "gutenberg-richter", "min": 5, "max": 7, "b": 1}


def source(geometry, **changes):
    return {"name": "one", "geometry": geometry, "magnitudes": GR | {"a": 3}} | changes


def level(at, site=HERE, gmm="CY14"):
    return Classical(at, get_gmm(gmm), site.vs30).curve("PGA", 0).level_at(0.02)


@pytest.mark.parametrize(
    ("geometry", "in_nrml"),
    [
        (POINTS | SIZES | {"dip_deg": 50, "strike_deg": 30, "bottom_km": 15}, area(RING)),
        (REDUCED | SIZES, fault(TRACE)),
    ],
    ids=["zone", "bent fault"],
)
def test_a_typed_source_with_a_rake_gives_what_the_same_in_nrml_gives(geometry, in_nrml, tmp_path):
    typed, read = typed_at(HERE, source(geometry)), load(write(tmp_path / "m.xml", in_nrml)).at(HERE)
    assert typed.expected(0).sum() == pytest.approx(50 * (10**-2 - 10**-4))
    assert level(typed) == pytest.approx(level(read), rel=0.004)
    assert not typed.warnings


def test_a_zone_with_no_strike_is_the_same_from_every_side():
    disc = {"kind": "disc", "lon": 0, "lat": 0, "radius_km": 20, "depth_km": 8, "dip_deg": 40, "bottom_km": 15} | SIZES
    sites = Site(lon=30 / 111.3195, lat=0, vs30=400), Site(lon=0, lat=-30 / 110.5743, vs30=400)
    assert level(typed_at(sites[0], source(disc))) == pytest.approx(level(typed_at(sites[1], source(disc))), rel=0.002)
    one_strike = [level(typed_at(site, source(disc | {"strike_deg": 0}))) for site in sites]
    assert one_strike[0] != pytest.approx(one_strike[1], rel=0.02)


@pytest.mark.parametrize(
    ("geometry", "rake"), [(POINTS, {"rake_deg": 0, "dip_deg": 90, "bottom_km": 20}), (REDUCED, {"rake_deg": 90})]
)
def test_a_mapped_source_with_no_rake_is_warned_of_with_the_size_of_the_error(geometry, rake):
    at = typed_at(HERE, source(geometry))
    (warning,) = at.warnings
    factor = float(re.search(r"'one'.* would be ([\d.]+) times as high", warning)[1])
    assert factor == pytest.approx(level(typed_at(HERE, source(geometry | rake))) / level(at), abs=0.01)
    assert factor > 1.05


@pytest.mark.parametrize(("years", "a"), [(1e6, 3), (1, -15)])
def test_the_warning_has_a_size_however_many_or_few_the_earthquakes(years, a):
    (warning,) = typed_at(HERE, source(REDUCED, magnitudes=GR | {"a": a}), years=years).warnings
    assert re.search(r"would be 1\.\d\d times", warning)


def test_a_deep_source_counts_as_subduction():
    discs = [source({"kind": "disc", "radius_km": 90, "depth_km": depth}, name=str(depth)) for depth in (15, 80)]
    assert [about.subduction for about in typed_at(HERE, *discs).sources] == [False, True]


def test_the_manuals_typed_sources_need_no_warning():
    blocks = re.findall(r"```toml\n(.*?)```", (CASES.parents[2] / "docs/sources.md").read_text(), re.DOTALL)
    at = typed_at(Site(lon=22, lat=40, vs30=400), *tomllib.loads(blocks[1])["sources"])
    assert at.processes(0).expected[1] == pytest.approx(50 * (10**-1 - 10**-2.7)) and not at.warnings


def test_the_papers_sources_are_not_on_the_map_and_get_no_warning():
    assert not typed_at(HERE, source({"kind": "disc", "radius_km": 90, "depth_km": 15})).warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (source(POINTS, occurrence={"kind": "poisson", "annual_rate": 1}), r"annual_rate of 0\.0099.*Keep one"),
        (source(POINTS, magnitudes=GR), "occurrence is missing"),
        (source(POINTS | {"dip_deg": 40}), "need rake_deg"),
        (source(POINTS | {"rake_deg": 0}), "Add dip_deg, and bottom_km"),
        (source(POINTS | {"rake_deg": 0, "dip_deg": 90, "bottom_km": 5}), "above and below"),
        (source(REDUCED | SIZES | {"scaling": "WC94"}), "nearest valid choice is 'WC1994'"),
        (source(REDUCED | {"scaling": "WC1994"}), "scaling needs rake_deg"),
        (source(REDUCED | SIZES | {"ruptures": "whole"}), "floating"),
        (source(REDUCED | {"trace": [*TRACE, TRACE[0]]}), "ends where it begins"),
        (source(REDUCED | {"trace": [(10, 45), (10.2, 45.3), (10.2, 45), (10, 45.3)]}), "crosses itself"),
    ],
)
def test_a_bad_source_is_refused_with_a_remedy(content, words):
    with pytest.raises(InputError, match=words):
        parse_settings(Source, content, "job.toml")


def test_limits_on_magnitude_and_distance_drop_rates():
    at = typed_at(HERE, source({"kind": "disc", "radius_km": 300, "depth_km": 10}), min_mw=5.53, max_distance_km=150)
    assert at.expected(0).sum() == pytest.approx(50 * (10**-2.53 - 10**-4) * (150**2 - 10**2) / 300**2, rel=1e-3)
    mw, rrup = at.ruptures.draw(np.arange(len(at.ruptures)), np.random.default_rng(0))
    assert mw.min() >= 5.53 and rrup.max() <= 150


def test_branches_share_ruptures_and_each_has_its_own_hazard():
    bpt = {"kind": "bpt", "mean_years": 200, "elapsed_years": 150, "alpha": 0.3}
    variants = [source(REDUCED), source(REDUCED, magnitudes=GR | {"b": 0.8}, occurrence=bpt), source(POINTS)]
    at = SourceModel.load([(str(k), 1 / 3, [Source(**s)]) for k, s in enumerate(variants)], None, Path(), 50).at(HERE)
    alone = [typed_at(HERE, each) for each in variants]
    assert len(at.ruptures) == len(alone[0].ruptures) + len(alone[2].ruptures) and len(at.processes(0)) == 1
    for path, one in enumerate(alone):
        ours, theirs = (Classical(x, get_gmm("BSSA14"), 400).curve("PGA", k) for x, k in ((at, path), (one, 0)))
        assert ours.poe(200) == pytest.approx(theirs.poe(200), rel=1e-3)


@pytest.mark.parametrize("gmm", ["BSSA14", "CY14", "SM99"])
def test_a_tabulated_curve_is_the_sum_over_its_ruptures(gmm, monkeypatch):
    at = typed_at(HERE, source(REDUCED | SIZES), source(POINTS, name="two"))
    curves = []
    for few in 10**9, 0:
        monkeypatch.setattr(classical, "_FEW_RUPTURES", few)
        curves.append(Classical(at, get_gmm(gmm), 400).curve("PGA", 0))
    for chosen in None, (1,):
        exact, tabulated = ([curve.poe(x, chosen) for x in (0, *np.geomspace(0.01, 3000, 40))] for curve in curves)
        np.testing.assert_allclose(tabulated, exact, rtol=2e-3)
    assert curves[1].poe(1e9) == 0
    assert -np.expm1(-curves[1].contributions(500)[0].weight.sum()) == pytest.approx(curves[0].poe(500))


def test_the_hanging_wall_effect_is_felt_over_a_dipping_fault_alone():
    model, (near, over, far) = load(CASES / "05-planar-fault" / "source_model.xml"), sites_of("05-planar-fault")
    sides = pd.read_csv(CASES / "05-planar-fault" / "rates.csv.gz").groupby("site").mean_rx_km.mean()
    assert sides[near.name] < 0 < sides[over.name]
    share, ratio = hanging_wall_effect(model.at(over), over.vs30, "CAV", 0.02)
    assert share > 0.8 and ratio > 1.15
    assert [hanging_wall_effect(model.at(site), site.vs30, "PGA", 0.02) for site in (near, far)] == [None, None]
