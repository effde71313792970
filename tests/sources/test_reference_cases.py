"""Rates and conventional curves against OpenQuake's, and the PEER cases against the USGS's."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from source_cases import CASES, INVENTED, area, entry_of, load, sites_of, typed_at, write

from gmgm.gmm import get_gmm
from gmgm.hazard.curves.classical import Classical
from gmgm.hazard.curves.curve import MeanCurve
from gmgm.motions import G
from gmgm.sources import Site

GMMS = {"BooreEtAl2014": get_gmm("BSSA14", "global"), "ChiouYoungs2014": get_gmm("CY14", "global")}
UNEVEN = ("06-bent-fault", "07-complex-fault", "08-characteristic", "09-nonparametric")  # bent, or of several planes
WHOLE = ("all", "mean")
# One reference rate is 2.3% high for its mesh of 0.1 km. The same ruptures on meshes of 0.1, 0.05 and 0.01 km give
# 8.855e-4, 8.725e-4 and 8.669e-4 a year, which lead to this.
UNCONVERGED = {("12-mixed-regions", "near", 5): 8.655e-4}


def part_of(model, part):
    """The weights of the paths, and the regions, that a part of the reference tables means."""
    names = [path.name for path in model.paths]
    if part in names:
        return {names.index(part): 1.0}, model.regions
    crustal = [region for region in model.regions if "Subduction" not in region and region != "Volcanic"]
    regions = model.regions if part in WHOLE else crustal if part == "crustal" else [part]
    return {k: path.weight for k, path in enumerate(model.paths)}, regions


def compare_curves(case, model, site, on_poe, on_part, on_level):
    table = pd.read_csv(CASES / case / "expected.csv.gz").query("site == @site.name")
    assert set(table.gmm) == set(GMMS) and table.imt.nunique() == 5
    classical = {name: Classical(model.at(site), gmm, site.vs30) for name, gmm in GMMS.items()}
    for (gmm, measure, part), rows in table.groupby(["gmm", "imt", "part"]):
        weights, regions = part_of(model, part)
        curve = MeanCurve([classical[gmm].curve(measure, path, regions) for path in weights], list(weights.values()))
        levels, wanted = rows.level.to_numpy() * (1 if measure == "PGV" else G), rows.poe.to_numpy()
        found, counts = np.array([curve.poe(level) for level in levels]), wanted >= 1e-4
        about = f"{site.name}, {gmm}, {measure}, {part}"
        np.testing.assert_allclose(
            found[counts], wanted[counts], rtol=on_poe if part in WHOLE else on_part, err_msg=about
        )
        for poe in (0.1, 0.02):  # both curves are read between the same levels
            if part in WHOLE and wanted[-1] < poe < 0.9 * wanted[0]:
                ours, theirs = (np.interp(-np.log(poe), -np.log(p + 1e-300), np.log(levels)) for p in (found, wanted))
                assert abs(ours - theirs) < on_level, about


def compare_rates(case, model, site, on_distance, by_magnitude):
    at = model.at(site)
    for part, rows in pd.read_csv(CASES / case / "rates.csv.gz").query("site == @site.name").groupby("part"):
        weights, regions = part_of(model, part)
        kept = np.array([source.region in regions for source in at.sources])[at.ruptures.source]
        rate = kept * sum(weight * at.expected(path) for path, weight in weights.items()) / 50
        within = rows.groupby("rrup_to_km").annual_rate.sum().cumsum()
        for distance, wanted in within[within > 0.05 * within.max()].items():
            wanted = UNCONVERGED.get((case, site.name, distance), wanted)
            assert rate[at.ruptures.rrup < distance].sum() == pytest.approx(wanted, rel=on_distance), (part, distance)
        if by_magnitude and at.ruptures.rrup[kept].max(initial=0) < 195:
            found = pd.Series(rate).groupby(np.floor(at.ruptures.mw * 10 + 1e-6) / 10).sum()
            wanted = rows.groupby("mag_from").annual_rate.sum()
            assert found[found > 0].to_dict() == pytest.approx(wanted.to_dict(), rel=1e-3), part


@pytest.mark.parametrize("case", INVENTED)
def test_invented_models_match_openquake(case):
    model = load(entry_of(case))
    for site in sites_of(case):
        compare_rates(case, model, site, on_distance=0.02, by_magnitude=True)
        compare_curves(case, model, site, 0.03 if case in UNEVEN else 0.02, on_part=0.03, on_level=0.01)


def test_a_tree_has_the_paths_and_weights_of_openquake():
    wanted = pd.read_csv(CASES / "11-logic-tree" / "branches.csv", index_col="part").weight.to_dict()
    assert {path.name: path.weight for path in load(entry_of("11-logic-tree")).paths} == pytest.approx(wanted)


# The reference for Papua New Guinea has magnitude bins 0.1 wide, which matters where CY14 is given slab earthquakes.
@pytest.mark.parametrize(("case", "mw_step"), [("real-australia", 0.05), ("real-papua-new-guinea", 0.1)])
def test_national_models_match_openquake(case, mw_step, shared):
    model, (site,) = load(next((shared / "nrml" / case).glob("*.xml")), mw_step=mw_step), sites_of(case)
    compare_rates(case, model, site, on_distance=0.05, by_magnitude=False)
    compare_curves(case, model, site, on_poe=0.05, on_part=0.05, on_level=0.03)


def test_what_is_left_out_has_its_rate_and_subduction_is_flagged():
    case, site = "12-mixed-regions", sites_of("12-mixed-regions")[0]
    wanted = pd.read_csv(CASES / case / "rates.csv.gz").query("site == 'near'").groupby("part").annual_rate.sum()
    at = load(entry_of(case), ["active shallow  CRUST"]).at(site)
    assert {source.region for source in at.sources} == {"Active Shallow Crust"}
    others = wanted.drop(["all", "crustal", "Active Shallow Crust"]).to_dict()
    assert {left.region: left.annual_rate for left in at.left_out} == pytest.approx(others, rel=0.01)
    flagged = {source.region for source in load(entry_of(case)).at(site).sources if source.subduction}
    assert flagged == {"Subduction Interface", "Subduction IntraSlab"}


def table(density):
    mw = np.arange(5.005, 6.5, 0.01)
    mw = mw[density(mw) > 0]
    return {"kind": "table", "mw": list(mw), "probabilities": list(density(mw) / density(mw).sum())}


def exponential(mw):
    return (mw < 5.95) * 10 ** (-0.9 * mw)


def peer_faults(case):
    fault = {"kind": "fault", "trace": [[-122, 38.2248], [-122, 38]], "bottom_km": 12, "ruptures": "floating"}
    one, two = fault | {"dip_deg": 90, "top_km": 0, "rake_deg": 0}, fault | {"dip_deg": 60, "top_km": 1, "rake_deg": 90}
    six, box = {"kind": "fixed", "mw": 6}, table(lambda mw: 1.0 * (abs(mw - 6.2) < 0.25))
    sources = {
        "1": [(one | {"ruptures": "whole"}, {"kind": "fixed", "mw": 6.5}, 0.0028528077)],
        "2": [(one, six, 0.016042517)],
        "4": [(two, six, 0.016980611)],
        "5": [(one, {"kind": "gutenberg-richter", "min": 5, "max": 6.5, "b": 0.9}, 0.04068045)],
        "6": [(one, table(lambda mw: np.exp(-(((mw - 6.2) / 0.25) ** 2) / 2)), 0.007757597)],
        "7": [(one, table(exponential), 0.004943616), (one, box, 0.006672659)],
        "8a": [(one, six, 0.016042517)],
    }[case]
    return [
        {"name": str(k), "geometry": where, "magnitudes": mw, "occurrence": {"kind": "poisson", "annual_rate": rate}}
        for k, (where, mw, rate) in enumerate(sources)
    ]


def peer_zone(case, file):
    arc, here, azimuths = 100 / 6371, np.radians(38), np.radians(np.arange(0, 360, 4))
    lat = np.arcsin(np.sin(here) * np.cos(arc) + np.cos(here) * np.sin(arc) * np.cos(azimuths))
    lon = np.arcsin(np.sin(azimuths) * np.sin(arc) / np.cos(lat))
    a = np.log10(0.0395 / (10 ** (-0.9 * 5) - 10 ** (-0.9 * 6.5)))
    mfd = f'<truncGutenbergRichterMFD aValue="{a}" bValue="0.9" minMag="5" maxMag="6.5"/>'
    depths = [5] if case == "10" else range(5, 11)
    listed = "".join(f'<hypoDepth probability="{1 / len(depths)}" depth="{depth}"/>' for depth in depths)
    zone = (
        area(np.degrees(np.c_[lon, lat]) - [122, 0], mfd=mfd)
        .replace("WC1994", "PointMSR")
        .replace('rake="90"', 'rake="0"')
    )
    return load(
        write(file, zone.replace('<hypoDepth probability="1" depth="8"/>', listed)), years=1, max_distance_km=300
    )


def over_the_dipping_fault(pga):
    """Case 4 at site 1 in closed form. The site is 1 km above the top edge, and every rupture passes it."""
    rrup = np.exp((-0.624 + 6 - np.log(pga / 1.2)) / 2.1) - np.exp(1.29649 + 0.25 * 6)
    down_dip, room = np.sqrt(rrup**2 - 1 / 4) - np.sqrt(3) / 2, 11 / np.sin(np.radians(60)) - np.sqrt(50)
    return -np.expm1(-0.016980611 * down_dip / room)


@pytest.mark.parametrize("case", ["1", "2", "4", "5", "6", "7", "8a", "10", "11"])
def test_peer_set_1(case, tmp_path):
    zone, scatter = peer_zone(case, tmp_path / "m.xml") if case in ("10", "11") else None, case in ("8a", "10", "11")
    curves = (
        pd.read_csv(CASES / "peer_cases.csv.gz", dtype={"case": str}).query("case == @case").groupby(["lon", "lat"])
    )
    assert len(curves) >= 4
    for (lon, lat), rows in curves:
        site = Site(lon=lon, lat=lat, vs30=760)
        at = zone.at(site) if zone else typed_at(site, *peer_faults(case), years=1)
        r, ln_levels = at.ruptures, np.log(rows.pga_g.to_numpy())[:, None]
        low, middle, high = (  # Sadigh et al. (1997)
            -0.624 + mw - 2.1 * np.log(r.rrup + np.exp(1.29649 + 0.25 * mw)) + np.log(1.2) * (r.rake == 90)
            for mw in (r.mw_low, r.mw, r.mw_high)
        )
        if scatter:
            chance = ndtr((middle - ln_levels) / (1.39 - 0.14 * r.mw))
        else:
            chance = np.clip((high - ln_levels) / (high - low + 1e-12), 0, 1)
        found, wanted = -np.expm1(-chance @ at.expected(0)), rows.annual_poe.to_numpy().copy()
        if (case, rows.site.iloc[0]) == ("4", 1):  # the published value at 0.6 g is 4.4% above the exact one
            wanted[rows.pga_g == 0.6] = over_the_dipping_fault(0.6)
            assert found[rows.pga_g == 0.6] == pytest.approx(over_the_dipping_fault(0.6), rel=0.005)
        counts = wanted > 0.05 * wanted.max()
        tolerance = 0.001 if case == "1" else 0.01 if scatter else 0.035
        np.testing.assert_allclose(found[counts], wanted[counts], rtol=tolerance, err_msg=f"site {rows.site.iloc[0]}")
        if scatter:
            np.testing.assert_allclose(found[wanted > 1e-7], wanted[wanted > 1e-7], rtol=0.06)
