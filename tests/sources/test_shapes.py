"""Distances against brute force, and shapes against each other."""

import numpy as np
import pytest
from source_cases import HERE, area, fault, load, point, write

from gmgm.sources import Site
from gmgm.sources.shapes.complex_fault import ComplexFault
from gmgm.sources.shapes.planes import Planes
from gmgm.sources.shapes.points import Rectangles, Style
from gmgm.sources.shapes.scaling import Scaling
from gmgm.sources.shapes.simple_fault import SimpleFault
from gmgm.sources.shapes.view import View
from gmgm.sources.shapes.zone import Zone

FLAT = View(Site(vs30=400), 500, sphere=False)
SIZES = Scaling("PeerMSR", 2.0)


def means(shape, mw):
    """Of every column of the ruptures of one magnitude; and of their shares' sum."""
    sums = 0
    for batch in shape.ruptures(FLAT, np.array([mw])):
        share, *columns = np.broadcast_arrays(batch.share, 1, *batch.measured)
        sums += np.array([(share * column).sum() for column in columns])
    return dict(zip(("share", *batch.measured._fields), sums, strict=True))


@pytest.mark.parametrize("seed", range(12))
def test_distances_to_a_bent_fault_match_a_dense_mesh(seed):
    rng = np.random.default_rng(seed)
    trace = rng.normal(0, 12, 2) + np.c_[rng.normal(0, 5, 4), [-20, -8, 5, 21]]
    dip, top, bottom = rng.choice([20, 50, 90]), rng.uniform(0, 3), rng.uniform(8, 20)
    east, north = (trace[-1] - trace[0]) / np.hypot(*(trace[-1] - trace[0]))
    line = np.concatenate([np.linspace(*trace[k : k + 2], 300) for k in range(3)])
    depth = np.linspace(top, bottom, 500)[:, None]
    mesh = line + depth[..., None] / np.tan(np.radians(dip)) * [north, -east]
    horizontal = np.hypot(mesh[..., 0], mesh[..., 1])
    found = means(SimpleFault(trace, 0, dip, top, bottom, 0, None), 7)
    assert (found["rrup"], found["rjb"]) == pytest.approx(
        (np.hypot(horizontal, depth).min(), horizontal.min()), abs=0.05
    )


@pytest.mark.parametrize("mw", [5.5, 6.4, 7.0, 7.6], ids=["small", "middling", "as wide as the fault", "all of it"])
@pytest.mark.parametrize("reversed_edges", [False, True])
def test_a_flat_complex_fault_breaks_as_the_simple_one(mw, reversed_edges):
    trace = np.array([[-6.0, -20], [-6, 55]])
    edges = tuple(np.c_[trace + np.array([z, 0]), [z, z]][:: -1 if reversed_edges else 1] for z in (1, 13))
    simple = means(SimpleFault(trace, 0, 45, 1, 13, 90, SIZES), mw)
    assert means(ComplexFault(edges, 90, SIZES), mw) == pytest.approx(simple, abs=0.15)


def test_a_plane_in_two_pieces_has_the_distances_of_the_whole_however_they_are_listed():
    def piece(south, north):
        return [[-6, south, 2], [-6, north, 2], [4, north, 12], [4, south, 12]]

    whole = means(Planes(np.array([piece(-10, 30)], float), 90), 7)
    assert (whole["rx"], whole["rjb"], whole["rrup"], whole["dip"]) == pytest.approx((6, 0, 8 / 2**0.5, 45))
    for pieces in [piece(-10, 5), piece(5, 30)], [piece(-10, 5), piece(30, 5)], [piece(5, -10), piece(30, 5)]:
        assert means(Planes(np.array(pieces, float), 90), 7) == pytest.approx(whole)


@pytest.mark.parametrize("place", [(0, 0), (20, 20), (45, 45), (30, 50), (10, 0), (-3, 20), (150, -90)])
def test_a_concave_zone_matches_epicentres_on_a_fine_grid(place):
    # At a corner, inside, in the notch, on the notch's side, on a side, just outside and far away.
    corners = np.array([(0, 0), (60, 0), (60, 30), (30, 30), (30, 70), (0, 70)], float) - place
    east, north = (x.ravel() for x in np.meshgrid(np.arange(0.1, 60, 0.2), np.arange(0.1, 70, 0.2)))
    inside = (east < 30) | (north < 30)
    style = Style(0, 15, SIZES, ((1, 40, 50, 90),), ((1, 8),))
    rectangle, mw = Rectangles(*np.array(style.rows()).T), np.array([5.5, 7.3])

    def shaking(rrup):  # as steep as a hazard curve's tail
        return (rrup + 8) ** -4.0

    wanted = shaking(rectangle.measure(FLAT, east[inside] - place[0], north[inside] - place[1], 0, mw[:, None]).rrup)
    found = np.zeros(2)
    for batch in Zone(corners, style).ruptures(FLAT, mw):
        found[batch.magnitude[:, 0]] += (batch.share * shaking(batch.measured.rrup)).sum(axis=1)
    np.testing.assert_allclose(found, wanted.mean(axis=1), rtol=0.006)


def sources_about(lon):
    def wrapped(points):
        return [((lon + x + 180) % 360 - 180, y) for x, y in points]

    ring, trace = wrapped([(-1, 44.5), (1, 44.5), (1, 45.5), (-1, 45.5)]), wrapped([(-0.2, 45), (0.3, 45.2)])
    return area(ring), fault(trace), point("P", *wrapped([(0.1, 45)])[0])


def test_the_date_line_changes_nothing(tmp_path):
    sums = []
    for lon in 10, 180:
        at = load(write(tmp_path / "m.xml", *sources_about(lon))).at(Site(lon=lon - 0.05, lat=45.1, vs30=400))
        sums.append(np.bincount(at.ruptures.source, at.expected(0) / at.ruptures.rrup**2))
    assert len(sums[0]) == 3
    np.testing.assert_allclose(*sums, rtol=1e-4)


def test_sources_about_the_antipode_are_not_about_the_site(tmp_path):
    at = load(write(tmp_path / "m.xml", *sources_about(10))).at(Site(lon=-170, lat=-45.05, vs30=400))
    assert not at.sources and not len(at.ruptures) and at.processes(0).poe(np.zeros(0))[0] == 0


def test_a_continental_zone_has_its_rate_by_area_on_the_sphere(tmp_path):
    small = "<arbitraryMFD><occurRates>1</occurRates><magnitudes>5</magnitudes></arbitraryMFD>"
    octant = area([(0, 0), (90, 0), (0, 90)], mfd=small).replace("WC1994", "PointMSR")
    at = load(write(tmp_path / "m.xml", octant), years=1).at(HERE)
    assert at.expected(0).sum() == pytest.approx(np.pi * (200**2 - 8**2) / (np.pi * 6371**2 / 2), rel=0.004)
