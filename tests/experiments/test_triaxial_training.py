import numpy as np
import pandas as pd
import pytest
import torch

import gmgm
from gmgm.datasets import Simulator, prepare, write_dataset
from gmgm.experiments import modules, training
from gmgm.experiments.cards import card_of
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.experiments.config import as_toml, parse_config, read_config
from gmgm.models.card_text import card_text

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")
SPLITS = ["train"] * 16 + ["validation"] * 2 + ["test"] * 2  # of 20 earthquakes with 4 records each


def config(gan="cs-gmgm", iterations=2, **top):
    content = {
        "model": {"gan": gan, "preset": "triaxial", "latent": 4, "channels": 4},
        "training": {"iterations": iterations, "batch": 4, "r1_every": 2},
        "checkpoints": {"every": 2, "score_size": 8},
    }
    return parse_config(content | top, "test.toml")


def dataset(folder, components):
    """Simulated records, with each of `components` in turn."""
    rng = np.random.default_rng(0)
    with write_dataset(folder, simulated=True) as writer:
        for number in range(80):
            mw, rrup, vs30 = 5.2 + 0.1 * (number // 4 * 7 % 20), rng.uniform(5, 90), rng.uniform(250, 700)
            traces = Simulator().generate(mw, rrup, vs30, n=components[number % len(components)], seed=number)
            labels = {"source_magnitude": mw, "path_rup_distance_km": rrup, "station_vs30_mps": vs30}
            labels |= {"source_id": f"q{number // 4}", "split": SPLITS[number // 4], "source_magnitude_type": "Mw"}
            writer.add(f"r{number}", traces.acceleration[:, 0], 0.01, trace_p_arrival_sample=100, **labels)
    return prepare(folder), folder


def train(settings, data, folder):
    run = training.start(settings, data, folder, "test")
    training.fit(run, settings, data)
    return run


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return dataset(tmp_path_factory.mktemp("mixed") / "data", [3, 2, 3, 1])


def flatfile(path, pga):
    """2,000 records of other earthquakes, and as many of a test earthquake that would spoil any fit."""
    rng, count = np.random.default_rng(1), 4000
    table = pd.DataFrame({"record": [f"f{k}" for k in range(count)], "event": [f"e{k % 100}" for k in range(count)]})
    table = table.assign(mw=5 + table.index % 100 / 40, rrup=rng.uniform(5, 90, count), vs30=400, pga_cmps2=pga)
    table.loc[2000:, ["event", "mw", "pga_cmps2"]] = "q19", 6.5, pga / 10
    table.to_csv(path, index=False)
    return str(path)


def test_amplitudes_come_from_the_flatfile_less_its_held_out_earthquakes(mixed, tmp_path):
    run = train(config(flatfile=flatfile(tmp_path / "flat.csv", 60.0)), *mixed)
    model = CheckpointStore(run).load(2)
    assert (model.components, model.card.components, model.card.amplitudes["records"]) == (3, 3, 2064)
    motions = model.generate(6.5, 30, 400, n=16, seed=1, epsilon=np.zeros((16, model.epsilons)))
    assert gmgm.measure(motions, ["PGA"], component="RotD50").PGA.median() == pytest.approx(60, rel=0.4)
    assert "`flat.csv`" in card_text(model.card) and "Coverage" in card_text(model.card)

    with pytest.raises(gmgm.InputError, match=r"other\.csv has the checksum .* `flatfile`"):
        training.fit(run, config(iterations=4, flatfile=flatfile(tmp_path / "other.csv", 61.0)), mixed[0])
    (tmp_path / "flat.csv").unlink()
    with pytest.raises(gmgm.InputError, match="no longer at"):
        training.fit(run, config(iterations=4), mixed[0])


@pytest.mark.slow
@pytest.mark.parametrize("gan", ["s-gmgm", "cs-gmgm", "cw-gmgm"])
def test_a_resumed_run_has_the_weights_of_an_unbroken_one(gan, mixed):
    broken, whole = train(config(gan), *mixed), train(config(gan, 4), *mixed)
    training.fit(broken, config(gan, 4), mixed[0])
    first, second = CheckpointStore(broken).state(), CheckpointStore(whole).state()
    assert all(torch.equal(first[name], second[name]) for name in second)


@pytest.mark.parametrize(("components", "lacking"), [(1, "RotD50"), pytest.param(2, "V", marks=pytest.mark.slow)])
def test_records_that_lack_a_component_train_a_model_that_says_so(components, lacking, tmp_path):
    model = CheckpointStore(train(config(), *dataset(tmp_path / "data", [components]))).load(2)
    motions = model.generate(6.5, 30, 400, n=2, seed=1)
    assert motions.acceleration.shape == (2, components, 8192)
    assert any("Too few records have a" in weakness for weakness in model.card.weaknesses)
    with pytest.raises(gmgm.InputError, match=lacking):
        gmgm.measure(motions, ["PGA"], component=lacking)


def test_a_flatfile_is_found_beside_its_configuration_and_refused_by_other_presets(tmp_path):
    (tmp_path / "a.toml").write_text(as_toml(config(flatfile="tables/flat.csv")))
    assert read_config(tmp_path / "a.toml").flatfile == str(tmp_path / "tables/flat.csv")
    assert read_config(tmp_path / "a.toml", tmp_path / "b.csv").flatfile == str(tmp_path / "b.csv")
    with pytest.raises(gmgm.InputError, match='preset = "triaxial"'):
        config(flatfile="flat.csv", model={"gan": "cs-gmgm"})


@pytest.mark.slow
def test_the_losses_teach_the_discriminator_to_see_a_wrong_spectrum_and_the_network_to_mend_it(mixed):
    settings, data = config(), mixed[0]
    settings = settings.model_copy(update={"training": settings.training.model_copy(update={"batch": 8})})
    gan = modules.build(settings, data, card_of("test", settings, data, None, None), None, None).module
    gan.generator.level_slopes[0] += torch.linspace(-1, 1, 16).repeat(2) * 2.5  # far too rich in high frequencies
    rng = np.random.default_rng(0)

    def learn(network, loss_of, rate):
        optimizer, seen = torch.optim.Adam(network.parameters(), rate), []
        for _ in range(30):
            optimizer.zero_grad()
            loss = loss_of(*gan._batch(rng))
            loss.backward()
            optimizer.step()
            seen.append(loss.item())
        return np.mean(seen[-5:]) / np.mean(seen[:5])

    def discriminator_loss(real, judged, _):
        return gan.discriminator_loss(real, tuple(each.detach() for each in judged), rng)

    assert learn(gan.discriminator, discriminator_loss, 0.02) < 0.6
    # The layers that set the spectrum have a low gain, so they need a high rate to move far in so few steps.
    assert learn(gan.generator.levels, lambda *batch: gan.generator.disobedience(batch[2]), 0.2) < 0.6
