"""A plug-in as an object of a script, conditioned on columns of the user's own."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, job, run
from plugin_cases import SAMPLES, Fit, Noise, tables

import gmgm
from gmgm.api import training as api
from gmgm.models import plugins
from gmgm.registry import runs

GROUND = ("Rock", "soft soil", "peat")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class ByGround(Noise):
    """ln PGA rises by kappa, by 1 on soft soil and by 2 on peat."""

    conditions = 7

    def median(self, conditions):
        return super().median(conditions) * 0 + conditions[:, 3] + conditions[:, 5] + 2 * conditions[:, 6]


PLUGIN = gmgm.Plugin(
    sampler=ByGround, module=Fit, samples=SAMPLES, conditions=("kappa", "ground"), categories={"ground": GROUND}
)


@pytest.fixture(scope="module")
def data(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    shutil.copy(simulated / "waveforms.hdf5", folder)
    table = pd.read_csv(simulated / "metadata.csv")
    table["Kappa"] = np.r_[-999, np.linspace(0, 1, len(table) - 1)]
    table["ground"] = ["rock", "ice", "", *np.resize(["ROCK", "Soft\u00a0soil "], len(table) - 3)]
    table.to_csv(folder / "metadata.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def trained(data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "plot_samples", None)
        return gmgm.train(tables(1, PLUGIN), data)


def test_columns_reach_the_sampler_in_training_generating_and_hazard(trained, data, tmp_path):
    prepared = gmgm.prepare(data, samples=SAMPLES, conditions=PLUGIN.conditions, categories=PLUGIN.categories)
    assert list(prepared.left_out.reason.str.split().str[3]) == ["kappa", "ground", "ground"]
    assert {tuple(row) for row in prepared.train.batch(range(50))["conditions"][:, 4:].tolist()} == {
        (1, 0, 0),
        (0, 1, 0),
    }

    model = gmgm.load_model(f"runs:/{trained}/1")

    def peaks(**conditions):
        return abs(model.generate([6, 6], 20, 400, seed=1, conditions=conditions).acceleration).max(axis=(1, 2))

    ratios = peaks(kappa=0.5, ground=["rock", "SOFT SOIL"]) / peaks(kappa=0.25, ground="rock")
    np.testing.assert_allclose(ratios, np.exp([0.25, 1.25]), rtol=1e-4)
    with pytest.warns(gmgm.RangeWarning, match="no record with ground=peat"):
        peaks(kappa=0.5, ground="peat")
    with pytest.raises(gmgm.InputError, match=r"'rok', which is none of its categories.*'Rock'"):
        peaks(kappa=0.5, ground="rok")

    def catalogue(name, **conditions):
        content = job(branches=[{"model": f"runs:/{trained}"}], sources=[AREA], sampling={"waveforms": 20})
        content["site"] = content["site"] | {"conditions": conditions}
        return run(content, tmp_path / name).catalogue("site1-branch1")

    soft, rock = catalogue("soft", kappa=0.5, ground="soft soil"), catalogue("rock", kappa=0, ground="rock")
    np.testing.assert_allclose(soft.PGA / rock.PGA, np.exp(1.5), rtol=1e-3)
    with pytest.raises(gmgm.InputError, match=r"needs ground, one of Rock.*Add conditions"):
        catalogue("none", kappa=0.5)


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        ({"conditions": ["ground"]}, r"no numbers.*categories=\{'ground': \('"),
        ({"conditions": ["kapa"]}, "no such column.*'kappa'"),
        ({"conditions": ["source_depth_km"]}, "Call the condition source_depth_km 'zhyp'"),
        ({"conditions": ["weight"]}, "cannot be a numeric condition"),
        ({"conditions": ["ground"], "categories": {"ground": ("a", "A")}}, "different names"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(declared, words, data):
    with pytest.raises(gmgm.InputError, match=words):
        gmgm.prepare(data, samples=SAMPLES, **declared)


def test_a_model_of_an_object_says_what_it_needs_elsewhere(trained, offer, monkeypatch):
    monkeypatch.setattr(plugins, "_activated", {})  # as in another process
    with pytest.raises(gmgm.InputError, match=r"'byground' was a Python object.*activate\(\)"):
        trained.model()

    class Changed(ByGround):
        def median(self, conditions):
            return 2 * super().median(conditions)

    replace(PLUGIN, sampler=Changed, name="ByGround").activate()
    with pytest.warns(UserWarning, match="the same weights now give other waveforms"):
        trained.model()

    monkeypatch.setattr(plugins, "_activated", {})
    offer("packaged", target=f"{__name__}:PLUGIN", name="byground")
    assert trained.model().card.title == "BYGROUND, from script, trained on SIMULATED records"


def test_a_run_logs_what_is_needed_to_repeat_it(trained):
    PLUGIN.activate()
    logged = runs.Run(trained.id)
    with logged.download("configuration.toml") as file:
        assert api.configuration_of(file) == api.configuration_of(tables(1, PLUGIN))
    with logged.download("requirements.txt") as file:
        assert f"numpy=={np.__version__}" in file.read_text().split()
