"""The manual's examples, taken from its pages and run."""

import re
import shlex
import tomllib

import pandas as pd
import pytest
from hazard_cases import ROOT

from gmgm.datasets import Recipe
from gmgm.experiments.config import parse_config, read_config
from gmgm.files.settings import parse_settings

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    assert found
    return found


@pytest.fixture
def shell(new_store, gmgm_command):
    """Run a block of commands in a folder made by `gmgm init`."""
    gmgm_command("init", ".")

    def call(block):
        for line in block.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "gmgm"
            gmgm_command(*arguments)

    return call


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        path, _, anchor = target.partition("#")
        file = page.parent / path if path else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], target


def test_configurations_and_recipes_are_valid():
    assert parse_config(tomllib.loads(blocks("docs/training.md", "toml")[0]), "manual").model.channels == 48
    assert parse_settings(Recipe, tomllib.loads(blocks("docs/data.md", "toml")[0]), "manual").min_mw == 5
    for file in (ROOT / "experiments").rglob("*.toml"):
        assert read_config(file).model.gan in ("s-gmgm", "cs-gmgm", "cw-gmgm")


@pytest.mark.parametrize("page", ["README.md", "docs/api.md", "docs/amplitudes.md"])
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(block, {})
        assert capsys.readouterr().out


@pytest.mark.slow
def test_the_hazard_page_runs(shell, tmp_path):
    (tmp_path / "small.toml").write_text(blocks("docs/hazard.md", "toml")[0])
    shell("gmgm hazard small.toml")
    shell(blocks("docs/hazard.md", "sh")[0])
    assert {"CAV", "SA(4.0)", "Drift(5)"} <= set(pd.read_csv(tmp_path / "results/small/curves.csv").measure)


@pytest.mark.slow
def test_the_training_page_runs(shell, tmp_path):
    (tmp_path / "experiments/cs-gmgm.toml").write_text('model.gan = "cs-gmgm"\ntraining.iterations = 5\n')
    shell("gmgm data simulate --out data/mine --records 200\ngmgm data info data/mine")
    for block in blocks("docs/training.md", "sh"):
        shell(block)
    assert len(list((tmp_path / "results/motions").glob("*.AT2"))) == 5


@pytest.mark.slow
def test_train_your_own_runs_as_written_and_learns_the_simulators_hazard(shell):
    shell(commands := blocks("README.md", "sh")[1])
    job = next(word for word in commands.split() if word.startswith("hazard/"))
    shell(f"gmgm hazard {job} --model simulator --out results/truth")
    mine, truth = (
        pd.read_csv(f"results/{name}/levels.csv").query("branch == 'mean' and measure in ('PGV', 'PGV_raw')").level
        for name in ("mine", "truth")
    )
    assert len(truth) == 2
    assert list(mine) == pytest.approx(list(truth), rel=0.15)
