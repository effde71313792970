"""Waveforms with the hazard of a GMM or of a rupture table, against sums that are written out here."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, ROOT, job, run
from scipy import optimize, stats

import gmgm
from gmgm.gmm import get_gmm
from gmgm.hazard.results.events import weighted_events
from gmgm.hazard.results.replay import replay
from gmgm.hazard.results.stored import Stored
from gmgm.sources.rupture_table.table import read_table

MODEL = "cs-gmgm-3c@recommended"
TABLE = ROOT / "tests/amplitudes/table_version_1"
SHAPE = {"PGA": 0.0, "SA(0.3)": 0.8, "SA(1.0)": 0.0, "SA(1.02)": -1.0, "SA(3.0)": -1.3}
pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


def fault(name, mw, rrup, rate, **more):
    shape = {"geometry": {"kind": "distance", "rrup_km": rrup}, "magnitudes": {"kind": "fixed", "mw": mw}}
    return {"name": name, **shape, "occurrence": {"kind": "poisson", "annual_rate": rate}, **more}


class Simple:
    name, measures, sigma = "simple", ("PGA", "SA(0.3)", "SA(1.0)", "SA(3.0)"), 0.6

    def predict(self, measure, scenarios):
        return 1.0 + SHAPE[measure] + 1.1 * scenarios.mw - np.log(scenarios.rrup + 10), self.sigma


def level_of(events, poe, truncation=np.inf):
    """`events` are rows of (number in 50 years, ln median, sigma)."""
    number, ln_median, sigma = np.transpose(events)

    def excess(ln_level):
        return number @ stats.truncnorm.sf((ln_level - ln_median) / sigma, -truncation, truncation) + np.log1p(-poe)

    return np.exp(optimize.brentq(excess, -5, 15))


def levels(stored, table="levels"):
    return stored.table(table).query("branch == 'mean'").set_index(["measure", "poe"])


@pytest.fixture(scope="module")
def coast(tmp_path_factory):
    """A crustal fault under a GMM of the user's own, and an interface under two of ours."""
    interface = {"model": MODEL, "tectonics": "interface", "serves": ["Interface"]}
    content = job(
        sources=[fault("near", 6.5, 15, 0.01), fault("megathrust", 9.0, 110, 0.004, region="Interface")],
        branches=[
            {"model": MODEL, "amplitudes": "simple"},
            interface | {"amplitudes": "Parker20", "weight": 0.7},
            interface | {"amplitudes": "BCHydro", "weight": 0.3},
        ],
        sampling={"method": "importance", "waveforms": 200},
        measures={"PGA": []},
        spectra={"periods": [0.3, 0.45, 1.0, 2.0]},
        truncation=2,
        return_periods=[475, 2475],
    )
    return run(content, tmp_path_factory.mktemp("coast"), simple=Simple())


def test_design_levels_are_the_gmms_own(coast):
    for (measure, poe), row in levels(coast, "amplitudes").loc[["PGA", "SA(1.0)"]].iterrows():
        events = [(0.5, 1.0 + SHAPE[measure] + 1.1 * 6.5 - np.log(25), 0.6)]
        for name, weight in ("Parker20", 0.7), ("BCHydro", 0.3):
            ln_median, sigma = get_gmm(name, tectonics="interface").predict([measure], 9.0, 110, 356)
            events.append((0.2 * weight, ln_median.item(), sigma.item()))
        true = level_of(events, poe, truncation=2)
        assert row.exact_level == pytest.approx(true, rel=0.005)
        assert row.level == pytest.approx(true, rel=0.05)
    assert list(levels(coast).return_period_yr.unique()) == [475, 2475]


def test_the_gmms_of_a_region_share_its_waveforms_and_none_passes_the_truncation(coast):
    assert [entry["events"] for entry in coast.run["catalogues"].values()] == [200, 140, 60]
    near = coast.catalogue(*coast.find(f"{MODEL} with simple"))
    assert np.log(near["SA(1.0)"].max()) == pytest.approx(1.0 + 1.1 * 6.5 - np.log(25) + 2 * 0.6, abs=0.12)


def test_a_result_replays_without_the_users_gmm_and_great_earthquakes_last_long(coast):
    events = weighted_events(Stored.open(coast.folder))
    rows = events.table.groupby("branch").head(8)
    for places, motions in events.replay(rows):
        measured = gmgm.measure(motions, ["SA(1.0)", "D5-95"], component="RotD50")
        np.testing.assert_allclose(measured["SA(1.0)"], rows["SA(1.0)"].iloc[places], 5e-3)
        great = rows.mw.iloc[places[0]] == 9
        assert (measured["D5-95"].median() > 35, motions.acceleration.shape[2] > 8192) == (great, great)


def test_scenarios_give_the_mean_epsilon_of_each_region(coast):
    rows = coast.table("scenarios").query("branch == 'mean' and measure == 'PGA'").iloc[:3].set_index("region")
    near = rows.loc["(no region)"]
    assert (near.mean_mw, near.mean_rrup_km) == pytest.approx((6.5, 15))
    assert near.mean_epsilon == pytest.approx((np.log(near.level) - 1.0 - 1.1 * 6.5 + np.log(25)) / 0.6)
    assert rows.mean_mw["all"] == pytest.approx(6.5 * near.share + 9.0 * rows.share["Interface"])
    bins = coast.table("epsilons").query("branch == 'mean' and region == 'all'")
    np.testing.assert_allclose(bins.groupby(["measure", "poe"]).share.sum(), 1)


@pytest.mark.slow
def test_a_design_suite_fits_the_users_spectrum_and_has_each_kind_of_earthquake(coast, tmp_path, gmgm_command):
    spectrum = coast.table("uhs").query("branch == 'mean' and return_period_yr == 475")
    pd.DataFrame({"T (s)": spectrum.period_s, "Sa (g)": spectrum.level / 980.665}).to_excel(
        tmp_path / "code.xlsx", index=False
    )
    options = [
        "--target",
        tmp_path / "code.xlsx",
        "--period-range",
        "0.3-2.0",
        "--count",
        5,
        "--out",
        tmp_path / "suite",
    ]
    gmgm_command("export", "design", coast.folder, *options)
    assert pd.read_csv(tmp_path / "suite/spectra.csv").target.iloc[0] == pytest.approx(spectrum.level.iloc[0])
    manifest, shares = (pd.read_csv(tmp_path / f"suite/{name}.csv") for name in ("manifest", "comparison"))
    assert set(manifest.tectonics) == {"crustal", "interface"}
    assert (manifest.query("tectonics == 'crustal'").npts == 8192).all()
    suite, hazard = shares.query("tectonics == 'interface'").share
    assert suite == pytest.approx(hazard, abs=0.12)
    for name in ("export.json", "report.html"):
        assert "Durations, pulses and the vertical" in (tmp_path / "suite" / name).read_text()


def test_plain_sampling_follows_a_rupture_table_and_its_result_stands_alone(tmp_path):
    shutil.copytree(TABLE, tmp_path / "table")
    table = read_table(TABLE)
    content = job(sources=[], rupture_table=str(tmp_path / "table/table.toml"), site={"vs30": table.site.vs30})
    content |= {"branches": [{"model": MODEL, "amplitudes": "table"}], "sampling": {"waveforms": 300}}
    median = float(np.exp(np.quantile(table.ln_median[:, 0], 0.5, weights=table.mean_rate, method="inverted_cdf")))
    run(content | {"measures": {"PGA": [median]}}, tmp_path / "out")
    shutil.rmtree(tmp_path / "table")
    stored = Stored.open(tmp_path / "out")
    events = stored.catalogue(key := stored.find()[0])
    rate = events.weight[median < events.PGA].sum() / 50
    assert rate == pytest.approx(table.exceedance_rates("PGA", median)[0], rel=0.2)
    assert len(next(replay(stored, key, np.arange(3)))[1]) == 3


def test_a_run_warns_when_its_waveforms_miss_the_gmm(tmp_path):
    class Jagged(Simple):
        measures = ("PGA", "SA(0.3)", "SA(1.0)", "SA(1.02)", "SA(3.0)")

    content = job(branches=[{"model": MODEL, "amplitudes": "jagged"}], sources=[fault("near", 6.5, 15, 0.01)])
    content |= {"sampling": {"method": "importance", "waveforms": 100}, "measures": {"SA(1.02)": []}}
    worst = run(content, tmp_path, jagged=Jagged()).warnings[0]
    assert (worst.code, "SA(1.02)" in worst) == ("differs-from-gmm", True)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"branches": [{"model": MODEL, "amplitudes": "CY15"}]}, "amplitudes: 'CY15' is not a GMM.*'CY14'"),
        ({"branches": [{"model": MODEL, "amplitudes": "Parker20"}]}, "tectonics: Parker20 needs to know"),
        ({"branches": [{"model": "cs-gmgm@pretrained", "amplitudes": "CY14"}]}, "cannot take a GMM's amplitudes"),
        ({"branches": [{"model": MODEL, "amplitudes": "CY14", "members": 3}]}, "members: they differ"),
        ({"branches": [{"model": MODEL, "amplitudes": "table"}]}, "has no rupture_table"),
        ({"rupture_table": str(TABLE)}, "sources: the rupture_table already holds"),
        (
            {"rupture_table": str(TABLE), "sources": [], "branches": [{"model": MODEL, "amplitudes": "table"}]},
            "one site",
        ),
        ({"truncation_level": 3}, "Write truncation = 3"),
        ({"site": {"vs30": 400, "z1pt0": 600}}, "Give z1_m"),
        ({"poes": [475, 2475]}, r"Write return_periods = \[475, 2475\]"),
    ],
)
def test_a_job_that_cannot_mean_what_it_says_is_refused(changes, said, tmp_path):
    with pytest.raises(gmgm.InputError, match=said):
        run(job(**changes), tmp_path)


def test_a_truncated_gmm_over_many_ruptures_matches_the_plain_sum(tmp_path):
    stored = run(job(branches=[{"model": "BSSA14"}], truncation=1.5, sources=[AREA]), tmp_path)
    at = stored.tree.at(0)
    assert len(at.ruptures) > 1000
    ln_median, sigma = get_gmm("BSSA14").predict(["PGA"], at.ruptures.mw, at.ruptures.rrup, 356)
    true = level_of(np.column_stack([at.mean_expected, ln_median, sigma]), 0.02, 1.5)
    assert levels(stored).level["PGA", 0.02] == pytest.approx(true, rel=0.002)


@pytest.mark.slow
def test_members_share_the_waveforms_and_their_mean_is_as_precise_as_one_models(tmp_path):
    content = job(sampling={"method": "importance", "waveforms": 700}, measures={"SA(1.0)": []})
    one, seven = (
        run(content | {"branches": [{"model": MODEL, **more}]}, tmp_path / str(more)) for more in ({}, {"members": 7})
    )
    assert one.run["waveforms"] == seven.run["waveforms"] == 700 + 256  # and one pilot
    one, seven = (levels(each).loc["SA(1.0)"] for each in (one, seven))
    assert (seven["cov"] ** 2).mean() < 2 * (one["cov"] ** 2).mean()
    np.testing.assert_allclose(seven.level, one.level, 0.05)
