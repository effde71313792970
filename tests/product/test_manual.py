"""The manual's examples, taken from its pages and run."""

import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from hazard_cases import ROOT

import gmgm
from gmgm.datasets import Recipe, Simulator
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
@pytest.mark.slow
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(block, {})
        assert capsys.readouterr().out


@pytest.mark.slow
def test_the_hazard_page_gives_a_hazard_near_its_gmms_and_the_cav_of_its_waveforms(shell, tmp_path):
    (tmp_path / "small.toml").write_text(
        re.sub(r"waveforms = \d+", "waveforms = 256", blocks("docs/hazard.md", "toml")[0])
    )
    shell("gmgm hazard small.toml")
    shell(blocks("docs/hazard.md", "sh")[0])
    result = gmgm.HazardResult(tmp_path / "results/small")
    assert {"CAV", "SA(4.0)", "Drift(5)"} <= set(result.table("curves").measure)
    pga = result.table("levels").query("measure == 'PGA' and poe == 0.1").set_index("branch").level
    assert 1 / 1.5 < pga["mean"] / pga["BSSA14"] < 1.5

    events = result.catalogue().head(3)
    angles = np.radians(np.arange(180))
    turned = np.column_stack([np.cos(angles), np.sin(angles)]) @ result.waveforms(events.event).acceleration[:, :2]
    np.testing.assert_allclose(events.CAV, np.median(0.01 * abs(turned).sum(axis=2), axis=1), rtol=0.02)


@pytest.mark.slow
def test_the_training_page_gives_a_model_with_the_simulators_pga_and_a_true_copy_of_another(shell, tmp_path):
    short = 'model.gan = "cs-gmgm"\ntraining.iterations = 5\ncheckpoints.score_size = 8\n'
    (tmp_path / "experiments/cs-gmgm.toml").write_text(short)
    shell("gmgm data simulate --out data/mine --records 200\ngmgm data info data/mine")
    for block in blocks("docs/training.md", "sh"):
        shell(re.sub(r"--budget \d+", "--budget 400", block))
    assert len(list((tmp_path / "results/motions").glob("*.AT2"))) == 5
    mine, truth, copy, original = (
        gmgm.measure(model.generate(6.3, 30, 400, n=100, seed=1), "PGA").PGA
        for model in (
            gmgm.load_model("mine@best"),
            Simulator(),
            gmgm.load_model("shared-model@checked"),
            gmgm.load_model("cs-gmgm@pretrained"),
        )
    )
    assert np.log(mine).mean() == pytest.approx(np.log(truth).mean(), abs=0.3)  # 3 standard errors, from 160 records
    assert copy.equals(original)


@pytest.mark.slow
def test_train_your_own_learns_the_simulators_hazard(shell):
    """As the README has it, but that selection has a budget."""
    commands = blocks("README.md", "sh")[1]
    shell(re.sub(r"^(gmgm select (?!.*--budget).*)", r"\1 --budget 6000", commands, flags=re.MULTILINE))
    job = next(word for word in commands.split() if word.startswith("hazard/"))
    shell(f"gmgm hazard {job} --model simulator --out results/truth")
    mine, truth = (
        pd.read_csv(f"results/{name}/levels.csv").query("branch == 'mean' and measure in ('PGV', 'PGV_raw')").level
        for name in ("mine", "truth")
    )
    assert len(truth) == 2
    assert list(mine) == pytest.approx(list(truth), rel=0.15)
