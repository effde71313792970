"""What users' programs and stored files rely on. Add to these freely; changing or removing a line breaks them."""

import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from hazard_cases import catalogue, run

import gmgm
from gmgm.cli import app
from gmgm.experiments.config import read_config
from gmgm.files.settings import read_toml
from gmgm.models.model import Model

STORED = Path(__file__).parent / "version_1"

SIGNATURES = {
    gmgm.evaluate: "(models, data, *, split='all', out=None, seed=0, overwrite=False)",
    gmgm.load_model: "(reference, *, device=None)",
    gmgm.measure: "(motions, measures, *, component=None, upsample='auto')",
    gmgm.run_hazard: "(job, out, *, model=None, seed=None, models=None, scheduler=None, threads=None, overwrite=False)",
    gmgm.Architecture: (
        "(*, generator, discriminator, loss='logistic', joint=False, samples=8192, latent=32, channels=48, "
        "training=<factory>, weaknesses=())"
    ),
    gmgm.export_analyses: "(result, out, *, period=None, count=200, seed=1, format=None, branch=None, site=None, "
    "add=False, overwrite=False)",
    gmgm.run_demands: "(analyses, responses, out, *, failed=None, overwrite=False)",
    gmgm.Motions: "(acceleration, dt, lengths=None, byproducts=<factory>)",
    gmgm.ValidRange: "(mw, rrup, vs30)",
    gmgm.WaveformModel.generate: "(self, mw, rrup, vs30, n=1, seed=None)",
    gmgm.HazardResult: "(folder, models=None)",
    gmgm.HazardResult.table: "(self, name='curves')",
    gmgm.HazardResult.catalogue: "(self, branch=None, site=None)",
    gmgm.HazardResult.waveforms: "(self, events, branch=None, site=None)",
    gmgm.HazardResult.add_measures: "(self, measures=(), *, building=None, scheduler=None, threads=None)",
    Model.generate: "(self, mw, rrup, vs30, n=1, seed=None, *, epsilon=None, conditions=None)",
    Model.with_amplitudes: "(self, gmm, *, tectonics=None, region=None, truncation=None)",
    gmgm.AmplitudeModel.predict: "(self, measure, scenarios)",
    gmgm.train: "(config, data, *, flatfile=None, name=None, resume=None, start_from=None)",
    gmgm.select: "(run, *, register=None, alias=None, top=1, split='train', data=None)",
    gmgm.tune: "(config, data, *, trials=20, flatfile=None)",
    gmgm.prepare: "(data, *, components=3, samples=8192, conditions=())",
    gmgm.adapt: "(model, *, data=None, flatfile=None, station=None, register, alias=None, out=None, overwrite=False)",
    gmgm.Plugin: (
        "(*, sampler, module, components=1, samples=8192, conditions=(), epsilons=0, passband_hz=(0.1, 20.0), "
        "options=<factory>, training=<factory>, weaknesses=())"
    ),
    Model.with_tolerance: "(self, mw=0.05, rrup=5.0, vs30=5.0)",
}


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix}{name} ")
        else:
            parts = [p.name.upper() if p.param_type_name == "argument" else " ".join(p.opts) for p in command.params]
            yield " ".join([prefix + name, *parts])


def test_the_public_names():
    first = "AmplitudeModel Architecture GmgmError HazardResult InputError Motions Plugin RangeWarning ValidRange"
    second = "WaveformModel adapt evaluate export_analyses load_model measure prepare run_demands run_hazard"
    assert gmgm.__all__ == [*first.split(), *second.split(), "select", "train", "tune"]
    assert all(getattr(gmgm, name).__name__ == name for name in gmgm.__all__)


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_a_public_signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    assert str(inspect.Signature(bare)) == SIGNATURES[function]


def test_the_commands_and_their_options():
    today = [set(line.split()) for line in commands(typer.main.get_command(app))]
    for released in (STORED.parent / "commands.txt").read_text().splitlines():
        assert any(set(released.split()) <= words for words in today), released


def test_help_loads_no_heavy_library():
    code = "import sys, gmgm.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "torch", "mlflow", "pydantic"} & set(loaded)


def test_a_version_1_model_gives_the_waveform_that_it_gave():
    (folder,) = (STORED / "result/models").iterdir()
    trace = gmgm.load_model(folder).generate(6.5, 20, 400, seed=1).acceleration[0, 0, ::64]
    expected = np.loadtxt(STORED / "waveform.txt")
    np.testing.assert_allclose(trace, expected, atol=1e-3 * abs(expected).max())


def test_a_version_1_configuration_opens():
    config = read_config(STORED / "configuration.toml")
    assert (config.model.gan, config.training.iterations, config.checkpoints.every) == ("s-gmgm", 20, 20)


def test_a_version_1_job_gives_the_events_and_curves_that_it_gave(tmp_path):
    (folder,) = (STORED / "result/models").iterdir()
    again = run(read_toml(STORED / "job.toml"), tmp_path, fixture=gmgm.load_model(folder))
    stored = gmgm.HazardResult(STORED / "result")
    pd.testing.assert_frame_equal(catalogue(again), stored.catalogue(), rtol=5e-3)
    pd.testing.assert_frame_equal(again.table("curves"), stored.table("curves"), rtol=0.02)


def test_a_version_1_result_opens_whole_and_can_be_extended(tmp_path):
    result = gmgm.HazardResult(shutil.copytree(STORED / "result", tmp_path / "result"))
    for name in ("curves", "levels", "uhs", "disaggregation", "fractiles", "spread", "convergence"):
        assert len(result.table(name))
    events = result.catalogue()
    np.testing.assert_allclose(gmgm.measure(result.waveforms(events.event), ["PGV"]).PGV, events.PGV, rtol=5e-3)
    result.add_measures(["PGA"])
    assert "PGA" in result.catalogue()
