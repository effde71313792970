"""Training from Python: a plug-in with its own Lightning module, long records, a parent, and what MLflow is told."""

import os
import signal
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hazard_cases import AREA, job, run
from model_cases import tiny_config

import gmgm
from gmgm.amplitudes.observations import matching_rows, without_earthquakes_of
from gmgm.datasets.store import fill
from gmgm.experiments import amplitudes, cluster, training
from gmgm.experiments.checkpoints import CheckpointStore
from gmgm.registry import runs, store

MODEL = "cs-gmgm-3c@recommended"
pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


def write(folder, motions, mw, rrup, **columns):
    folder.mkdir()
    with fill(folder, "", simulated=False) as writer:
        for k, motion in enumerate(motions.acceleration):
            labels = {"source_magnitude": mw[k], "path_rup_distance_km": rrup[k], "station_vs30_mps": 400 + k}
            labels |= {"source_id": f"e{k // 6}", "source_magnitude_type": "Mw", "source_depth_km": 5 + k // 6}
            quiet = 1e-4 * abs(motion).max() * np.random.default_rng(k).standard_normal((3, motion.shape[1] + 500))
            writer.add(f"r{k}", quiet + np.pad(motion, [(0, 0), (500, 0)]), 0.01, **labels, **columns)
    return folder


@pytest.fixture(scope="module")
def crustal(tmp_path_factory):
    """72 motions of twelve earthquakes, three times as strong as the shipped model's."""
    mw, rrup = np.repeat(np.linspace(5.5, 7, 12), 6), np.tile(np.geomspace(10, 100, 6), 12)
    motions = gmgm.load_model(MODEL).generate(mw, rrup, 400, seed=1)
    return write(tmp_path_factory.mktemp("data") / "crustal", gmgm.Motions(3 * motions.acceleration, 0.01), mw, rrup)


@pytest.fixture(scope="module")
def great(tmp_path_factory):
    mw, rrup = np.repeat(np.linspace(8.6, 9.1, 9), 6), np.tile(np.geomspace(100, 300, 6), 9)
    motions = gmgm.load_model(MODEL).with_amplitudes("Parker20", tectonics="interface").generate(mw, rrup, 400, seed=1)
    return write(tmp_path_factory.mktemp("data") / "great", motions, mw, rrup, source_type="interface")


def settings(model, iterations=2, **training):
    return {
        "model": model,
        "training": {"iterations": iterations, "batch": 4, **training},
        "checkpoints": {"score_size": 4},
    }


@pytest.fixture
def flow(offer):
    offer("band_flow", target="band_flow:PLUGIN", name="band-flow")
    return lambda iterations: settings({"gan": "band-flow", "options": {"channels": 8, "steps": 2}}, iterations)


@pytest.mark.slow
def test_a_plugin_with_its_own_module_trains_resumes_exactly_and_gives_hazard(flow, crustal, tmp_path):
    whole, halves = gmgm.train(flow(4), crustal), gmgm.train(flow(2), crustal)
    gmgm.train(flow(4), crustal, resume=halves)
    for name, values in whole.model()._generator.state_dict().items():
        torch.testing.assert_close(values, halves.model()._generator.state_dict()[name], rtol=0, atol=0)
    assert {"loss", "score/train"} <= set(halves.metrics())
    assert store.client().get_run(halves.id).data.tags["training.iterations"] == "4"

    CheckpointStore(runs.Run(whole.id)).register(None, "flow", "last")
    model = gmgm.load_model("flow@last")
    assert (model.components, model.conditions) == (3, ("zhyp",))
    with pytest.raises(gmgm.InputError, match="also needs zhyp"):
        model.generate(6, 30, 400)
    content = job(branches=[{"model": "flow@last"}], sources=[AREA], sampling={"waveforms": 20})
    assert set(run(content, tmp_path / "out").catalogue("site1-branch1").zhyp) == {15}


def test_a_plugins_faults_are_named(flow, offer, simulated, crustal):
    with pytest.raises(gmgm.InputError, match=r"conditioned on zhyp.*source_depth_km"):
        gmgm.train(flow(1), simulated)
    with pytest.raises(gmgm.InputError, match=r"has no option 'chanels'.*'channels'"):
        gmgm.train(settings({"gan": "band-flow", "options": {"chanels": 8}}), crustal)


def test_prepared_splits_share_no_earthquake_and_turn_without_changing_energy(crustal):
    data = gmgm.prepare(crustal, conditions=["zhyp"])
    events = [set(split.records.event) for split in (data.train, data.validation, data.test)]
    assert sum(map(len, events)) == len(set.union(*events)) == 12
    plain, turned = data.train.batch([0, 1]), data.train.batch([0, 1], np.random.default_rng(0))
    assert plain["conditions"].shape == (2, 4)
    assert not torch.allclose(plain["acceleration"], turned["acceleration"])
    torch.testing.assert_close(*(each["acceleration"].square().sum(dim=(1, 2)) for each in (plain, turned)))


class Odd(torch.nn.Module):
    """A network with a frozen layer, complex weights and spectral norm."""

    def __init__(self, latent, channels):
        super().__init__()
        self.frozen = torch.nn.Linear(1000, 4).requires_grad_(False)
        self.gain = torch.nn.Parameter(torch.ones(501, dtype=torch.complex64))
        self.out = torch.nn.utils.parametrizations.spectral_norm(torch.nn.Linear(4, 1))

    def forward(self, first, second):
        if callable(second):
            noise = torch.fft.irfft(torch.fft.rfft(second(len(first), 1000)) * self.gain)
            return noise, self.out(self.frozen(noise))
        return self.out(self.frozen(torch.fft.irfft(torch.fft.rfft(first) * self.gain)) + second)


@pytest.mark.slow
def test_frozen_weights_stay_and_complex_ones_train(offer, simulated, monkeypatch):
    monkeypatch.setitem(sys.modules, "odd", type(sys)("odd"))
    sys.modules["odd"].ODD = gmgm.Architecture(generator=Odd, discriminator=Odd, samples=1000)
    offer("odd", target="odd:ODD", name="odd")
    content = settings({"gan": "odd"}, 1)
    trained = gmgm.train(content, simulated)
    first = CheckpointStore(runs.Run(trained.id)).state()
    gmgm.train(settings({"gan": "odd"}, 3), simulated, resume=trained)
    last = CheckpointStore(runs.Run(trained.id)).state()
    for network in ("generator", "discriminator"):
        assert torch.equal(*(state[f"{network}.network.frozen.weight"] for state in (first, last)))
        assert not torch.equal(*(state[f"{network}.network.gain"] for state in (first, last)))


@pytest.mark.slow
def test_long_records_train_whole_and_a_short_model_says_what_it_cut(great, tmp_path):
    with pytest.warns(UserWarning, match="learnt its amplitudes from only"):
        whole = gmgm.train(settings({"gan": "cs-gmgm", "preset": "triaxial", "channels": 4}, 1), great).model()
    records = gmgm.prepare(great, samples=40960).train
    recorded = gmgm.measure(gmgm.Motions(records.acceleration(), 0.01), "D5-95", component="RotD50")["D5-95"]
    made = whole.generate(records.records.mw, records.records.rrup, 420, seed=1)
    assert recorded.median() > 55
    assert gmgm.measure(made, "D5-95", component="RotD50")["D5-95"].median() == pytest.approx(
        recorded.median(), rel=0.25
    )
    assert whole.card.tectonics == "interface"

    with pytest.warns(UserWarning, match="lasts 82 s, which cut"):
        short = gmgm.train(settings({"gan": "cs-gmgm", "channels": 4}, 1), great).model()
    assert {"records-cut", "few-earthquakes"} <= {warning.code for warning in short.card.run_warnings()}


@pytest.mark.slow
def test_a_run_from_a_parent_keeps_its_network_and_moves_its_amplitudes(crustal):
    child, parent = gmgm.train(settings({}, 1), crustal, start_from=MODEL).model(), gmgm.load_model(MODEL)
    assert child.card.lineage[-1].checksum == parent.card.checksum
    torch.testing.assert_close(child._generator.mean_envelope, parent._generator.mean_envelope, rtol=0, atol=0.01)
    pga = [gmgm.measure(m.generate(6, 50, 400, n=16, seed=1), "PGA", component="RotD50").PGA for m in (child, parent)]
    assert 1.8 < (pga[0] / pga[1]).median() < 3.3
    with pytest.raises(gmgm.InputError, match=r"model\.channels is 8, but .* the argument `start_from`"):
        gmgm.train(settings({"channels": 8}), crustal, start_from=MODEL)


def test_a_flatfile_that_names_earthquakes_otherwise_does_not_leak_them():
    rng = np.random.default_rng(0)
    places = {"rrup": rng.uniform(5, 200, 3000), "vs30": rng.uniform(200, 800, 3000)}
    flatfile = pd.DataFrame({"record": np.arange(3000).astype(str), "event": np.arange(3000) // 30, **places})
    flatfile["mw"] = rng.uniform(5, 7, 100)[flatfile.event]
    ours = flatfile[(flatfile.event < 5) & (flatfile.index % 30 < 8)]
    ours = ours.assign(record="x" + ours.record, event=-1 - ours.event, mw=ours.mw + 0.03, rrup=ours.rrup * 1.01)
    assert set(without_earthquakes_of(flatfile, ours).event) == set(range(5, 100))
    strangers = ours.assign(rrup=rng.uniform(5, 200, 40), vs30=rng.uniform(200, 800, 40))
    assert (matching_rows(strangers, flatfile) < 0).all()


@pytest.mark.slow
def test_a_registered_checkpoint_gains_the_scores_of_select(simulated):
    trained = gmgm.train(settings({"gan": "cs-gmgm", "channels": 4}, 1), simulated)
    assert not CheckpointStore(runs.Run(trained.id)).register(None, "twice").card.scores
    assert gmgm.select(trained, register="twice", alias="best", budget=32).registered == ["twice/1"]
    assert gmgm.load_model("twice@best").card.scores


def test_sigterm_saves_a_checkpoint_and_the_resumed_run_has_one_value_for_each_step(prepared, simulated):
    config = tiny_config(iterations=6, every=2)
    started = training.start(config, prepared, simulated, "stopped")
    with pytest.raises(gmgm.GmgmError, match="told to stop, and saved iteration 3"):
        training.fit(started, config, prepared, on_score=lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    assert store.client().get_run(started.id).info.status == "KILLED"
    started.log_metrics({"loss/generator": 99.0}, 4)  # as if a later process had got further, and been killed
    training.fit(started, config, prepared)
    assert [each.step for each in store.client().get_metric_history(started.id, "loss/generator")] == [2, 3, 4, 6]


def test_a_killed_trial_is_marked_and_done_again(simulated, monkeypatch):
    content = settings({"gan": "cs-gmgm", "channels": 4}, 1) | {"seed": 77}
    with monkeypatch.context() as patch:
        patch.setattr(training, "fit", lambda *_, **__: sys.exit())
        with pytest.raises(SystemExit):
            gmgm.tune(content, simulated, trials=1)
    assert gmgm.tune(content, simulated, trials=1).config["seed"] == 77
    trials = list(runs.search(runs.TRAINING, "params.seed = '77'"))
    assert [each.info.status for each in trials] == ["FINISHED", "KILLED"]


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({"SLURM_STEP_ID": "0", "ENVIRONMENT": "BATCH"}, 4),
        ({"ENVIRONMENT": "BATCH"}, None),
        ({"SLURM_NTASKS": "1"}, None),
    ],
)
def test_srun_makes_a_team_and_a_batch_script_does_not(monkeypatch, variables, size):
    slurm = {"SLURM_NTASKS": "4", "SLURM_PROCID": "3", "SLURM_NNODES": "2", "SLURM_NTASKS_PER_NODE": "2"}
    for name, value in (slurm | variables).items():
        monkeypatch.setenv(name, value)
    team = cluster.launched()
    assert (team and (team.size, team.nodes, team.rank)) == (size and (4, 2, 3))


@pytest.mark.slow
def test_the_triaxial_losses_learn(tmp_path, monkeypatch):
    """These records swell and fade every second and a half, which the envelopes' direct fit is too smooth to follow."""
    for name in ("_FEWEST_CALIBRATING", "_MOST_CALIBRATING"):  # the calibration comes after the last loss
        monkeypatch.setattr(amplitudes, name, 32)
    mw, rrup = np.repeat(np.linspace(5.5, 7, 12), 6), np.tile(np.geomspace(10, 100, 6), 12)
    motions = gmgm.load_model("cs-gmgm-3c@release-3").generate(mw, rrup, 400, seed=1).acceleration
    swells = np.exp(np.sin(np.arange(8192) / 24 + np.arange(72)[:, None, None]))
    data, gaps = write(tmp_path / "data", gmgm.Motions(motions * swells, 0.01), mw, rrup), {}
    for name, iterations, rate in ("trained", 150, 0.01), ("frozen", 50, 1e-9):
        content = settings(
            {"gan": "cs-gmgm", "preset": "triaxial", "channels": 16}, iterations, batch=8, learning_rate=rate
        )
        with pytest.warns(UserWarning, match="from only"):
            gaps[name] = gmgm.train(content, data).metrics()["loss/moment_gap"].iloc[-1]
    print(gaps)
    assert gaps["trained"] < 0.75 * gaps["frozen"]


@pytest.mark.slow
def test_records_on_disk_train_as_those_in_memory_do(prepared, simulated, monkeypatch):
    from gmgm.models import records

    config, states = tiny_config(iterations=2), []
    for most in (10**6, 10):
        monkeypatch.setattr(records, "MOST_IN_MEMORY", most)
        started = training.start(config, data := replace(training.load_data(config, simulated)), simulated, "disk")
        training.fit(started, config, data)
        states.append(CheckpointStore(started).load(2)._generator.state_dict())
    for name, values in states[0].items():
        torch.testing.assert_close(values, states[1][name], rtol=1e-2, atol=2e-2)
