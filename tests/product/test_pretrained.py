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


def test_a_version_2_configuration_opens():
    config = read_config(STORED / "configuration.toml")
    assert (config.model.preset, Path(config.flatfile)) == ("triaxial", (STORED / "flatfile.csv").resolve())
