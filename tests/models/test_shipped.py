from functools import cache

import numpy as np
import pytest
import torch
from hazard_cases import curve, example, run

import gmgm
from gmgm.datasets import prepare
from gmgm.datasets.preparation.cache import prepare_once
from gmgm.experiments.evaluation import HEADLINE, Evaluator
from gmgm.experiments.scoring import Reference
from gmgm.experiments.selection import replaying
from gmgm.models.model import open_model
from gmgm.motions.filters import integrate
from gmgm.registry.location import cache_folder
from gmgm.registry.models import SHIPPED, SHIPPED_FOLDER

ONE_COMPONENT = ["s-gmgm", "cs-gmgm", "cw-gmgm"]
NEWEST = [f"release-4/{name}-3c" for name in ONE_COMPONENT]


@pytest.fixture(scope="module", params=SHIPPED)
def model(request):
    return open_model(SHIPPED_FOLDER / request.param, request.param)


@pytest.fixture(scope="module")
def records_of(shared):
    """The dataset that a model learnt from. The one-component models saw it without the screens."""
    prepared = cache(lambda name: Reference(prepare(shared / name, screens=name != "corpus")))
    return lambda model: prepared(model.card.data.name)


def test_it_is_small_and_was_selected(model):
    assert sum(file.stat().st_size for file in (SHIPPED_FOLDER / model.name).iterdir()) < 3e6
    assert model.card.training["selection"]["rank"] == 1
    assert "Ancheta" in model.card.data.credit


def test_motions_come_in_scenario_order_and_repeat_with_their_seed(model):
    arguments = {"mw": [5.5, 7.2], "rrup": [90, 8], "vs30": 400, "n": 40, "seed": 1}
    motions = model.generate(**arguments)
    assert (motions.acceleration.shape, motions.dt) == ((80, 3 if "-3c" in model.name else 1, 8192), 0.01)
    pga = gmgm.measure(motions, ["PGA"], component="H1").PGA
    assert pga[:40].median() * 10 < pga[40:].median()
    assert not np.array_equal(model.generate(**arguments | {"seed": 2}).acceleration, motions.acceleration)
    torch.set_num_threads(2)
    try:
        np.testing.assert_array_equal(model.generate(**arguments).acceleration, motions.acceleration)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)


def test_scatter_holds_where_records_are_few(model):
    motions = model.generate(6.8, 10.9, 356, n=1000, seed=1)
    assert 0.5 < np.log(gmgm.measure(motions, ["PGV"], component="H1").PGV).std() < 0.75


def test_the_ground_comes_to_rest(model):
    velocity = integrate(model.generate(7.0, 15, 300, n=50, seed=1).acceleration[:, 0], 0.01)
    for values in (velocity, integrate(velocity, 0.01)):
        assert (abs(values[:, -1]) < 0.01 * abs(values).max(axis=1)).all()


def test_displacement_peaks_in_the_shaking_and_not_in_a_slow_swell(model):
    displacement = abs(integrate(integrate(model.generate(6.5, 10, 400, n=50, seed=1).acceleration[:, 0], 0.01), 0.01))
    assert np.median(displacement[:, 4000:].max(axis=1) / displacement.max(axis=1)) < 0.4


def test_outside_its_range_it_warns_with_the_share(model):
    with pytest.warns(gmgm.RangeWarning, match="25% of the events"):
        model.generate([4.9, 6, 6, 6], 20, 400, seed=1)


@pytest.mark.parametrize(
    "arguments",
    [{"mw": [6, 7], "rrup": [1, 2, 3]}, {"rrup": -1}, {"vs30": np.nan}, {"n": 0}, {"seed": -1}, {"epsilon": [1]}],
)
def test_impossible_arguments_are_refused(arguments):
    with pytest.raises(gmgm.InputError, match=next(iter(arguments))):
        open_model(SHIPPED_FOLDER / "cs-gmgm").generate(**{"mw": 6, "rrup": 10, "vs30": 400} | arguments)


@pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
def test_the_joint_model_reaches_the_corners_of_its_range_and_names_what_it_cannot():
    joint = open_model(SHIPPED_FOLDER / "s-gmgm")
    limits = joint.valid_range
    assert len(joint.generate(*(x.ravel() for x in np.meshgrid(limits.mw, limits.rrup, limits.vs30)), seed=1)) == 8
    with pytest.raises(gmgm.InputError, match=r"cannot reach Mw 9\.2"):
        joint.generate(9.2, 20, 400, seed=1)


@pytest.mark.parametrize("model", [*ONE_COMPONENT, pytest.param(NEWEST[1], marks=pytest.mark.slow)], indirect=True)
@pytest.mark.parametrize(("number", "highest"), [(1, 50), pytest.param(2, 70, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_its_pgv_hazard_is_near_the_conventional_models(model, number, highest, reference, tmp_path):
    table = reference(f"example{number}_classical").query("im == 'PGV' and 10 <= level <= @highest")
    table = table[table.region == np.where(table.model.isin(["CB14", "CY14"]), "global", "japan")]
    envelope = table.groupby("level").poe_50yr.agg(["min", "max"])
    content = example(f"example{number}") | {
        "sampling": {"method": "importance", "waveforms": 4096},
        "branches": [{"model": "shipped"}],
        "measures": {"PGV": list(envelope.index)},
        "spectra": {"periods": []},
        "compare": [],
    }
    poe = curve(run(content, tmp_path, shipped=model), measure="PGV").poe.to_numpy()
    assert ((envelope["min"] / 1.5 < poe) & (poe < 1.5 * envelope["max"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", [*ONE_COMPONENT[:2], NEWEST[1]], indirect=True)
def test_importance_sampling_agrees_with_plain_sampling(model, tmp_path):
    content = example("example1") | {"branches": [{"model": "shipped"}], "spectra": {"periods": []}, "compare": []}
    content["measures"] = {"PGV": [10, 20, 30], "SA(1.0)": [100, 200]}
    (area,) = content["sources"]  # only its middle, whose earthquakes give most of the exceedances
    area["geometry"]["radius_km"] /= 3
    area["occurrence"]["annual_rate"] /= 9
    plain, weighted = (
        run(content | {"sampling": {"method": method, "waveforms": count}}, tmp_path / method, shipped=model)
        .table("curves")
        .query("branch == 'mean' and source == 'all'")
        for method, count in [("plain", 4096), ("importance", 2048)]
    )
    assert (
        abs(plain.poe - weighted.poe) < 4 * np.hypot(plain.poe * plain["cov"], weighted.poe * weighted["cov"])
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", ONE_COMPONENT, indirect=True)
def test_it_fits_the_records(model, records_of):
    records = records_of(model)
    assert records.data.checksum == model.card.data.checksum
    assert not replaying(model, records.data)
    scores = Evaluator(records, "all", seed=5).evaluate(model).scores()
    assert scores["sinkhorn"] < 1.15 * scores["floor"]
    assert abs(scores["residuals"]["SA(3.0)"]["mean"]) < 0.25  # a miss, which the manual states
    for name in set(HEADLINE) - {"SA(3.0)"}:
        assert abs(scores["residuals"][name]["mean"]) < 0.1, name
        assert 0.9 < scores["residuals"][name]["scatter"] < 1.1, name


@pytest.mark.slow
@pytest.mark.parametrize("model", NEWEST, indirect=True)
def test_it_replays_no_record(model, shared):
    assert not replaying(model, prepare_once(cache_folder(), shared / "corpus-3c", 8192))
