import io
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import multivariate_normal

import gmgm
from gmgm.experiments import seen
from gmgm.experiments.evaluation.entrants import Foreign
from gmgm.experiments.weighing import predictions
from gmgm.experiments.weighing.stacking import best_mixture, ln_density
from gmgm.gmm import get_gmm
from gmgm.models.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MEASURES = ["PGA", "SA(0.3)", "SA(1.0)", "SA(3.0)"]
SHIPPED = "cs-gmgm-3c@release-3"


def scenarios(earthquakes, each, rng):
    event = np.repeat(np.arange(earthquakes), each)
    return pd.DataFrame(
        {
            "event": [f"quake {k}" for k in event],
            "mw": rng.uniform(5.2, 7.5, earthquakes).round(2)[event],
            "rrup": np.exp(rng.uniform(1, 5.2, len(event))).round(2),
            "vs30": rng.uniform(200, 900, len(event)).round(),
        }
    )


def invented(path, shares, earthquakes=300, each=25, between=0.3, seed=0):
    """A flatfile in which each GMM makes exactly its share of the earthquakes."""
    rng = np.random.default_rng(seed)
    table = scenarios(earthquakes, each, rng)
    maker = np.repeat(np.arange(len(shares)), [round(share * earthquakes) * each for share in shares.values()])
    event_terms = np.repeat(rng.standard_normal((earthquakes, len(MEASURES))), each, axis=0)
    epsilon = np.sqrt(between) * event_terms + np.sqrt(1 - between) * rng.standard_normal(event_terms.shape)
    for number, name in enumerate(shares):
        rows = maker == number
        ln_median, sigma = get_gmm(name, "global").predict(MEASURES, *table.loc[rows, ["mw", "rrup", "vs30"]].T.values)
        table.loc[rows, MEASURES] = np.exp(ln_median + sigma * epsilon[rows])
    table.to_csv(path, index=False)
    return path


class Scaled:
    """A GMM of the user's own: CY14 times a factor."""

    measures = MEASURES

    def __init__(self, factor):
        self.factor = factor

    def predict(self, measure, scenarios):
        ln_median, sigma = get_gmm("CY14").predict([measure], scenarios.mw, scenarios.rrup, scenarios.vs30)
        return ln_median[:, 0] + np.log(self.factor), sigma[:, 0]


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    return invented(tmp_path_factory.mktemp("weigh") / "mixture.csv", {"CY14": 0.7, "BSSA14": 0.3})


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return invented(tmp_path_factory.mktemp("weigh") / "small.csv", {"CY14": 0.5, "BSSA14": 0.5}, 30, 10)


def test_an_earthquake_has_the_density_of_a_multivariate_normal():
    rng = np.random.default_rng(0)
    residuals, sigma, events = rng.normal(size=(9, 2)), rng.uniform(0.4, 0.9, (9, 2)), np.array([0] * 5 + [2] * 3 + [3])
    found = ln_density(residuals, sigma, events, 4, np.array([0.35]))[0]
    assert found[1] == pytest.approx(0)
    for event, model in [(0, 0), (2, 1), (3, 1)]:
        own = sigma[events == event, model]
        covariance = np.outer(own, own) * (0.35 + 0.65 * np.eye(len(own)))
        expected = multivariate_normal(cov=covariance).logpdf(residuals[events == event, model])
        assert found[event, model] == pytest.approx(expected)


def test_the_best_mixture_of_two_is_where_its_score_stops_rising():
    a, b = np.exp(np.random.default_rng(0).normal([[0], [0.1]], size=(2, 200)))
    expected = brentq(lambda weight: ((a - b) / (weight * a + (1 - weight) * b)).sum(), 0, 1)
    assert best_mixture(np.log([a, b]).T - 5000, np.ones(200))[0] == pytest.approx(expected, abs=1e-4)


def test_the_weights_recover_a_mixture_whatever_copies_and_wrong_models_join_it(mixture):
    plain = gmgm.weigh(["CY14", "BSSA14"], flatfile=mixture)
    assert plain.weights["CY14"] == pytest.approx(0.7, abs=0.07)
    assert plain.table.low[0] < 0.7 < plain.table.high[0] < plain.table.low[0] + 0.25
    assert plain.scores.between_share.to_numpy() == pytest.approx(0.3, abs=0.051)

    models = {"CY14": "CY14", "BSSA14": "BSSA14", "copy": "CY14", "near copy": Scaled(1.01), "wrong": Scaled(4)}
    weights = gmgm.weigh(models | {"AB06": "AB06"}, flatfile=mixture).weights
    assert weights[["CY14", "copy", "near copy"]].sum() == pytest.approx(plain.weights["CY14"], abs=0.01)
    assert weights["CY14"] == weights["copy"] and weights[["wrong", "AB06"]].max() < 0.005
    assert weights.sum() == pytest.approx(1)


def test_one_well_recorded_earthquake_does_not_outvote_the_others(tmp_path):
    table = pd.read_csv(invented(tmp_path / "a.csv", {"CY14": 1}, 40, 5))
    strong = pd.read_csv(invented(tmp_path / "b.csv", {"CY14": 1}, 1, 3000, seed=1)).assign(event="dense array")
    strong[MEASURES] *= 3
    pd.concat([table, strong]).to_csv(tmp_path / "both.csv", index=False)
    assert gmgm.weigh({"CY14": "CY14", "strong": Scaled(3)}, flatfile=tmp_path / "both.csv").weights["CY14"] > 0.9


@pytest.mark.usefixtures("undrawn")
def test_the_command_writes_branches_that_a_job_takes(small, gmgm_command, tmp_path):
    text = gmgm_command("weigh", "cy14", "BSSA14:japan", "BSSA14", SHIPPED, "--flatfile", small, "--out", tmp_path)
    table = pd.read_csv(io.StringIO(text), index_col="model")
    assert table.seen[SHIPPED] == 0
    branches = tomllib.loads((tmp_path / "branches.toml").read_text())["branches"]
    assert sum(branch["weight"] for branch in branches) == pytest.approx(1, abs=1e-9)
    by_name = {branch["name"]: branch for branch in branches}
    assert by_name["BSSA14"]["region"] == "global" and by_name["cy14"]["amplitudes"] == "CY14"
    assert by_name["cy14"]["weight"] == pytest.approx(table.weight["cy14"], abs=0.01)
    source = {
        "name": "fault",
        "geometry": {"kind": "distance", "rrup_km": 20},
        "magnitudes": {"kind": "gutenberg-richter", "min": 6, "max": 7, "b": 1},
        "occurrence": {"kind": "poisson", "annual_rate": 0.01},
    }
    job = {"site": {"vs30": 400}, "sources": [source], "branches": branches, "measures": {"PGA": [100.0]}}
    job |= {"spectra": {"periods": []}, "sampling": {"method": "plain", "cycles": 10}}
    assert set(by_name) < set(gmgm.run_hazard(job, tmp_path / "hazard", threads=1).table("curves").branch)
    with pytest.raises(gmgm.InputError, match="already exists"):
        gmgm_command("weigh", "CY14", "BSSA14", "--flatfile", small, "--out", tmp_path)


def test_it_warns_of_earthquakes_that_a_model_has_seen_under_any_name(small, tmp_path):
    table, shipped = pd.read_csv(small), gmgm.load_model(SHIPPED)
    learnt = " ".join(seen.fingerprints(table[:60]))
    model = Model(shipped.card.model_copy(update={"training": {"earthquakes": learnt}}), shipped._generator)
    table.assign(event=table.event.str.replace("quake", "EQ")).to_csv(tmp_path / "renamed.csv", index=False)
    with pytest.warns(UserWarning, match="mine has seen the earthquakes of 20% of these records"):
        gmgm.weigh({"mine": model, "CY14": "CY14"}, flatfile=tmp_path / "renamed.csv")
    fair = gmgm.weigh({"mine": model, "CY14": "CY14"}, flatfile=small, unseen=True)
    assert (fair.scores.records == 240).all() and not any("has seen" in text for text in fair.warnings)


def test_the_shipped_model_has_seen_its_training_records_and_no_others(shared):
    table = pd.read_csv(shared / "corpus-3c/metadata.csv")
    names = {"source_id": "event", "source_magnitude": "mw", "path_rup_distance_km": "rrup", "station_vs30_mps": "vs30"}
    card = gmgm.load_model(SHIPPED).card
    found = seen.seen_by(card, table.rename(columns=names), "another checksum")
    assert table.source_id[found].nunique() == pytest.approx(130, abs=2) and (~found).sum() > 450


@pytest.mark.slow
def test_a_regression_predicts_what_its_waveforms_have():
    model, rng = gmgm.load_model(SHIPPED), np.random.default_rng(0)
    records, measures = scenarios(200, 1, rng), ["PGA", "PGV", "SA(0.25)", "SA(2.0)"]
    ln_median, sigma = predictions.of_regression(model._generator.regression, records, measures)
    motions = model.generate(records.mw, records.rrup, records.vs30, seed=1)
    made = gmgm.measure(motions, ["PGA", "PGV_raw", "SA(0.25)", "SA(2.0)"], component="RotD50")
    standard = (np.log(made) - ln_median) / sigma
    assert standard.mean().abs().max() < 0.25 and (standard.std() - 1).abs().max() < 0.15


def test_a_waveform_model_is_judged_by_the_distribution_of_its_motions():
    class Lognormal:
        valid_range = gmgm.ValidRange((4, 9), (0, 300), (100, 2000))

        def generate(self, mw, rrup, vs30, n=1, seed=None):
            pga = np.exp(ln_pga(mw, rrup) + 0.6 * np.random.default_rng(seed).standard_normal(len(mw)))
            return gmgm.Motions(pga[:, None, None] * np.sin(np.arange(200) * np.pi / 10), 0.01)

    def ln_pga(mw, rrup):
        return 0.8 * mw - 1.2 * np.log(rrup + 10) + 0.3 * np.sin(3 * mw) + 3

    records = scenarios(100, 3, np.random.default_rng(0))
    ln_median, sigma = predictions.of_waveforms(Foreign("mine", Lognormal()), records, ["PGA"], 0)
    assert (ln_median[:, 0] - ln_pga(records.mw, records.rrup)).std() < 0.14
    assert sigma.mean() == pytest.approx(0.61, abs=0.03)


@pytest.mark.slow
def test_a_dataset_weighs_the_model_that_made_it_highest(simulated):
    result = gmgm.weigh(["simulator", "AB06"], data=simulated, max_rrup=40, measures="PGA,SA(1.0)")
    assert result.weights["simulator"] > 0.8


@pytest.mark.parametrize(
    ("models", "options", "words"),
    [
        (["CY14"], {}, "from 2 to 100"),
        (["CY14", "CY41"], {}, "neither a GMM nor a model.*'CY14'"),
        (["CY14", "ASK14:mars"], {}, "no region 'mars'"),
        (["CY14", "Parker20"], {}, "Parker20 is for .*`tectonics`"),
        (["CY14", "SM99"], {"measures": "SA(1.0)"}, r"SM99 does not predict SA\(1.0\)"),
        (["CY14", "CB14"], {"measures": "SA(0.7)"}, r"no values of SA\(0.7\)"),
        (["CY14", "CB14"], {"measures": "D5-95"}, "cannot be weighed by D5-95"),
        (["CY14", "CB14"], {"split": "test"}, "flatfile has no splits"),
        (["CY14", "CB14"], {"data": "anywhere"}, "either"),
        (["CY14", "CB14"], {"min_mw": 9}, "no records left"),
    ],
)
def test_what_cannot_be_weighed_is_refused(models, options, words, small):
    with pytest.raises(gmgm.InputError, match=words):
        gmgm.weigh(models, flatfile=small, **options)


@pytest.mark.parametrize(
    ("network", "said"), [("cs-gmgm@pretrained", "one component"), ("nonsense", "no model 'nonsense'")]
)
def test_a_network_that_no_job_could_run_is_refused(small, network, said):
    with pytest.raises(gmgm.InputError, match=said):
        gmgm.weigh(["CY14", "BSSA14"], flatfile=small, network=network)


def test_a_table_in_memory_is_refused_with_the_remedy(small):
    with pytest.raises(gmgm.InputError, match="to_csv"):
        gmgm.weigh(["CY14", "BSSA14"], flatfile=pd.read_csv(small))
