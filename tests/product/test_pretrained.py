"""A `@pretrained` name keeps its model, and the model its waveforms. The -3c ones are fixtures of model version 2."""

import json
from pathlib import Path

import numpy as np
import pytest

import gmgm
from gmgm.experiments.config import read_config
from gmgm.registry.models import SHIPPED, SHIPPED_FOLDER

STORED = Path(__file__).parent / "version_2"
PINNED = json.loads((STORED / "pretrained.json").read_text())


def test_every_shipped_model_is_pinned():
    assert sorted(PINNED) == sorted(SHIPPED)


@pytest.mark.parametrize("name", PINNED)
def test_it_gives_the_waveform_that_it_gave(name):
    model, expected = gmgm.load_model(SHIPPED_FOLDER / name), np.array(PINNED[name]["samples"])
    assert model.card.checksum == PINNED[name]["checksum"]
    motion = model.generate(6.8, 8, 400, seed=1).acceleration[0, :, 128:2048:64]
    np.testing.assert_allclose(motion, expected, atol=2e-3 * abs(expected).max())


@pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
@pytest.mark.parametrize("release", [3, 4])
@pytest.mark.parametrize("name", ["s-gmgm-3c", "cs-gmgm-3c", "cw-gmgm-3c"])
def test_a_release_gives_the_waveforms_that_it_gave(name, release):
    pinned = json.loads((STORED.parent / f"version_{release}/release-{release}.json").read_text())[name]
    model = gmgm.load_model(f"{name}@release-{release}")
    assert model.card.checksum == pinned["checksum"]
    own = model.generate(6.8, 8, 400, seed=1).acceleration[0, :, 128:2048:64]
    great = model.with_amplitudes("Parker20", tectonics="interface", truncation=3).generate(8.8, 100, 400, seed=1)
    for motion, expected in (own, pinned["own"]), (great.acceleration[0, :, 128:12_000:400], pinned["interface"]):
        np.testing.assert_allclose(motion, expected, atol=5e-3 * np.abs(expected).max())


def test_a_version_4_configuration_opens_with_every_setting_of_the_synthesis():
    synthesis = read_config(STORED.parent / "version_4/configuration.toml").model.synthesis
    assert (synthesis.version, synthesis.batch, synthesis.matching.steps) == (2, 16, 3)


def test_a_version_3_configuration_opens():
    config = read_config(STORED.parent / "version_3/configuration.toml")
    assert (config.model.time_axis, config.own_region, config.card.tectonics) == ("scaled", False, "stable")
    assert config.model.synthesis is None


def test_a_version_2_configuration_opens():
    config = read_config(STORED / "configuration.toml")
    assert (config.model.preset, Path(config.flatfile)) == ("triaxial", (STORED / "flatfile.csv").resolve())
