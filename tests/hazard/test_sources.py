import numpy as np
import pytest
from hazard_cases import AREA, FAULT, Sadigh, curve, job, run
from source_cases import typed_at

from gmgm.motions import G
from gmgm.sources import Site, Source
from gmgm.sources.typed.occurrence import Bpt, Poisson

EAST, NORTH = 1 / 111.3195, 1 / 110.5743  # degrees to a km at the equator
SITE = Site(vs30=400, lon=0, lat=0)
U = (np.arange(4000) + 0.5) / 4000
PEER = {
    "name": "area",
    "geometry": {"kind": "disc", "radius_km": 100, "depth_km": 5, "lon": -122, "lat": 38},
    "magnitudes": {"kind": "gutenberg-richter", "min": 5, "max": 6.5, "b": 0.9},
    "occurrence": {"kind": "poisson", "annual_rate": 0.0395},
}


def distances(geometry, site=SITE, mw=6.0):
    source = Source(**AREA | {"geometry": geometry, "magnitudes": {"kind": "fixed", "mw": mw}})
    return source.events(np.c_[U, U], site)[1]


def cartesian(lon, lat):
    """Earth-centred km on the WGS84 ellipsoid. Over 300 km a chord is within 30 m of the arc."""
    lon, lat, e2 = np.radians(lon), np.radians(lat), 0.00669438
    radius = 6378.137 / np.sqrt(1 - e2 * np.sin(lat) ** 2)
    return (radius * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - e2) * np.sin(lat)])).T


def test_occurrence_probabilities_match_high_precision_values(reference):
    cases = reference("example2_occurrence")
    assert len(cases) == 17
    for case in cases.itertuples():
        if case.model == "BPT":
            model = Bpt(kind="bpt", mean_years=case.mean_yr, elapsed_years=case.elapsed_yr, alpha=case.alpha)
        else:
            model = Poisson(kind="poisson", annual_rate=1 / case.mean_yr)
        expected = model.expected(case.window_yr)
        assert expected == pytest.approx(case.expected_events, rel=1e-8, abs=0), case.case
        processes = typed_at(SITE, FAULT | {"occurrence": model}, years=case.window_yr).processes(0)
        assert processes.poe(processes.expected)[0] == pytest.approx(case.probability, rel=1e-8, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("site", [1, 2, 3, 4])
def test_peer_set_1_case_10(site, reference, tmp_path):
    # Sites stand at their offsets. The table's rounded latitude puts site 4 some 40 m nearer, which its tail feels.
    rows = reference("peer_set1_case10").query("site == @site")
    content = job(
        years=1,
        site={"vs30": 760, "lon": 0, "lat": -rows.offset_km.iloc[0] * NORTH},
        sources=[PEER | {"geometry": PEER["geometry"] | {"lon": 0, "lat": 0}}],
        sampling={"method": "importance", "waveforms": 300_000},
        measures={"PGA": list(G * rows.pga_g)},
        poes=[],
    )
    found = curve(run(content, tmp_path, test=Sadigh()))
    reached = rows.annual_poe.to_numpy() > 0
    np.testing.assert_allclose(found.poe[reached], rows.annual_poe[reached], rtol=0.05)
    error = found.poe[reached] / rows.annual_poe_ideal_circle.to_numpy()[reached] - 1
    assert (abs(error) < 0.005 + 4 * found["cov"][reached]).all()
    assert found.poe[~reached].isna().all()


@pytest.mark.parametrize("shape", ["disc", "polygon"])
def test_the_peer_geometry_matches_an_exact_circle(shape, reference):
    # Distance alone is integrated here: an event exceeds if its magnitude is above the one that gives the level.
    geometry = PEER["geometry"] | {"lon": 0, "lat": 0}
    if shape == "polygon":
        angles = np.radians(np.arange(0, 360, 0.5))
        geometry = {
            "kind": "polygon",
            "depth_km": 5,
            "points": 100 * np.c_[EAST * np.sin(angles), NORTH * np.cos(angles)],
        }
    source = Source(**PEER | {"geometry": geometry})
    edges = np.r_[0, np.geomspace(1e-8, 1, 3000)]
    mw = np.linspace(5, 6.5, 1501)
    above = (10 ** (-0.9 * mw) - 10 ** (-0.9 * 6.5)) / (10 ** (-0.9 * 5) - 10 ** (-0.9 * 6.5))
    for offset, rows in reference("peer_set1_case10").groupby("offset_km"):
        rrup = source.geometry.quantile((edges[1:] + edges[:-1]) / 2, None, Site(vs30=760, lon=0, lat=-offset * NORTH))
        ln_pga = -0.624 + mw - 2.1 * np.log(rrup[:, None] + np.exp(1.29649 + 0.25 * mw))
        q = np.diff(edges) @ np.array([np.interp(np.log(rows.pga_g), row, above) for row in ln_pga])
        np.testing.assert_allclose(-np.expm1(-0.0395 * q), rows.annual_poe_ideal_circle, rtol=0.005, atol=1e-15)


@pytest.mark.parametrize("place", [(179.6, 40.2), (-179.5, 40.8), (179.0, 40.0), (178.0, 41.0)])
def test_a_concave_polygon_across_the_date_line_matches_points_thrown_at_it(place):
    corners = [(179, 40), (-179, 40), (-179, 40.5), (180, 40.5), (180, 41.5), (179, 41.5)]
    rng = np.random.default_rng(0)
    lon = rng.uniform(179, 181, 400_000)
    lat = np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians([40, 41.5])), len(lon))))
    inside = (lon < 180) | (lat < 40.5)
    thrown = np.hypot(np.linalg.norm(cartesian(lon[inside], lat[inside]) - cartesian(*place), axis=1), 10)
    found = distances(
        {"kind": "polygon", "points": corners, "depth_km": 10}, Site(vs30=400, lon=place[0], lat=place[1])
    )
    np.testing.assert_allclose(found[20::40], np.quantile(thrown, U[20::40]), atol=0.7)


@pytest.mark.parametrize(
    ("east", "north", "rrup"),
    [(-10, 0, np.hypot(10, 2)), (10, 0, 12 / 2**0.5), (40, 0, np.hypot(30, 12)), (0, 50, np.hypot(30, 2))],
    ids=["footwall", "above the plane", "beyond its bottom", "beyond its end"],
)
def test_rrup_to_a_dipping_fault(east, north, rrup):
    fault = {"kind": "fault", "trace": [[0, -20 * NORTH], [0, 20 * NORTH]], "dip_deg": 45, "top_km": 2, "bottom_km": 12}
    np.testing.assert_allclose(distances(fault, Site(vs30=400, lon=east * EAST, lat=north * NORTH)), rrup, rtol=1e-4)


def test_floating_ruptures_grow_with_magnitude_until_they_fill_the_fault():
    fault = {"kind": "fault", "trace": [[0, 0], [0, 100 * NORTH]], "dip_deg": 90, "top_km": 0, "bottom_km": 5}
    fault["ruptures"] = "floating"
    # Mw 6 is 100 km^2: the full depth and 20 km long, so its near end is anywhere from 0 to 80 km along the fault.
    np.testing.assert_allclose(distances(fault, mw=6.0), 80 * U, atol=0.25)
    np.testing.assert_allclose(distances(fault, mw=7.0), 0, atol=1e-6)


def test_each_site_has_its_own_distances_and_soil(tmp_path):
    sites = [
        {"name": "near", "vs30": 300, "lon": -122, "lat": 38},
        {"name": "far", "vs30": 300, "lon": -122, "lat": 36},
    ]
    content = job(sources=[PEER], branches=[{"model": "BSSA14"}])
    del content["site"]
    both = curve(run(content | {"sites": sites}, tmp_path / "both"))
    alone = curve(run(content | {"sites": sites[1:]}, tmp_path / "alone"))
    assert list(both.query("site == 'far'").poe) == list(alone.poe)
    assert (both.query("site == 'near'").poe.to_numpy() > 10 * alone.poe).all()
