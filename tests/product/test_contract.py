"""What users' programs and stored files rely on. Add to these freely; changing or removing a line breaks them.

names.txt, signatures.txt and commands.txt hold what the releases have had.
"""

import inspect
import shutil
import subprocess
import sys
from operator import attrgetter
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

STORED = Path(__file__).parent / "version_1"


def commands(group, prefix=""):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix}{name} ")
        else:
            parts = [p.name.upper() if p.param_type_name == "argument" else " ".join(p.opts) for p in command.params]
            yield " ".join([prefix + name, *parts])


def test_the_public_names():
    assert gmgm.__all__ == (STORED.parent / "names.txt").read_text().split()
    assert all(getattr(gmgm, name).__name__ == name for name in gmgm.__all__)


@pytest.mark.parametrize(
    "line", (STORED.parent / "signatures.txt").read_text().splitlines(), ids=lambda x: x.split("(")[0]
)
def test_a_call_that_a_release_took_is_still_taken(line):
    """Its arguments keep their names, places and defaults, and any that were added have defaults."""
    name, _, arguments = line.partition("(")
    released = inspect.signature(eval(f"lambda {arguments[:-1].replace('<factory>', '...')}: None")).parameters
    today = inspect.signature(attrgetter(name)(gmgm)).parameters
    for place, (key, then) in enumerate(released.items()):
        now = today[key]
        assert then.default in (..., then.empty) or now.default == then.default, key
        assert then.default is then.empty or now.default is not now.empty, key
        assert then.kind is then.KEYWORD_ONLY or (list(today).index(key), now.kind) == (place, then.kind), key
    assert all(added.default is not added.empty for key, added in today.items() if key not in released)


def test_the_commands_keep_their_options_and_the_order_of_their_arguments():
    def parts(line):
        words = line.split()
        return [word for word in words if word[0] != "-"], {word for word in words if word[0] == "-"}

    today = [parts(line) for line in commands(typer.main.get_command(app))]
    for line in (STORED.parent / "commands.txt").read_text().splitlines():
        arguments, options = parts(line)
        assert any(now[: len(arguments)] == arguments and options <= flags for now, flags in today), line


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


@pytest.mark.usefixtures("undrawn")
def test_a_version_1_result_opens_whole_and_can_be_extended(tmp_path):
    result = gmgm.HazardResult(shutil.copytree(STORED / "result", tmp_path / "result"))
    for name in ("curves", "levels", "uhs", "disaggregation", "fractiles", "spread", "convergence"):
        assert len(result.table(name))
    events = result.catalogue()
    np.testing.assert_allclose(gmgm.measure(result.waveforms(events.event), ["PGV"]).PGV, events.PGV, rtol=5e-3)
    result.add_measures(["PGA"])
    assert "PGA" in result.catalogue()
