"""A plug-in's Lightning module gets what Lightning promises it, and what is stored is what was trained."""

import copy

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from plugin_cases import Fit, Noise, installed, trained
from torch.optim import lr_scheduler

import gmgm
from gmgm.api.training import TrainingRun
from gmgm.registry import models

BATCH = 64  # three make an epoch of the simulated dataset
pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")


class Forgetful(Noise):
    def make_level(self):
        self.level = torch.zeros(())


class Drifting(Noise):
    gain = 1.0

    def forward(self, *arguments):
        return self.gain * super().forward(*arguments)


class Drifts(Fit):
    def training_step(self, batch, index):
        self.sampler.gain = 2.0
        return self.error(batch)


class TrainsACopy(Fit):
    def __init__(self, sampler, data, settings):
        super().__init__(copy.deepcopy(sampler), data, settings)
        self.average = sampler


class WatchesNothing(Fit):
    def configure_optimizers(self):
        adam = super().configure_optimizers()
        plateau = {"scheduler": lr_scheduler.ReduceLROnPlateau(adam), "monitor": "val_loss", "interval": "step"}
        return {"optimizer": adam, "lr_scheduler": plateau}


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"sampler": Forgetful}, "other motions .* because level would be lost"),
        ({"sampler": Drifting, "module": Drifts}, "because gain would be lost"),
        ({"module": TrainsACopy}, "none of Noise's.*would be untrained"),
        ({"module": WatchesNothing}, "watches 'val_loss', and the module has logged loss"),
    ],
)
def test_a_plugin_that_would_not_be_stored_as_it_trains_is_refused(parts, words, offer, monkeypatch, simulated):
    installed(offer, monkeypatch, **parts)
    with pytest.raises(gmgm.GmgmError, match=words):
        trained(simulated, 1)


def test_an_architecture_with_unsaved_random_numbers_is_refused(offer, monkeypatch, simulated):
    offer(name="noise")
    import octave_gan

    class Features(octave_gan.Generator):
        def __init__(self, latent, channels):
            super().__init__(latent, channels)
            self.offset = torch.randn(3)

        def forward(self, conditions, normal):
            return super().forward(conditions + self.offset, normal)

    monkeypatch.setattr(
        octave_gan,
        "ARCHITECTURE",
        gmgm.Architecture(generator=Features, discriminator=octave_gan.Discriminator, samples=4096),
    )
    with pytest.raises(gmgm.GmgmError, match="because offset would be lost"):
        trained(simulated, 1)


def test_a_sampler_in_g_is_warned_of_on_its_card(offer, monkeypatch, simulated):
    class InG(Noise):
        def forward(self, *arguments):
            return super().forward(*arguments) / 981

    installed(offer, monkeypatch, sampler=InG)
    with pytest.warns(UserWarning, match=r"returns cm/s\^2"):
        assert "returns cm/s^2" in trained(simulated, 1).load(1).card.weaknesses[-1]


class Scheduled(Fit):
    """Uses every kind of schedule and hook, and notes what each step saw."""

    seen = None

    def __init__(self, sampler, data, settings):
        super().__init__(sampler, data, settings)
        self.register_buffer("calls", torch.zeros(3))

    def training_step(self, batch, index):
        rate = self.trainer.optimizers[0].param_groups[0]["lr"]
        self.seen.append([rate, self.current_epoch, self.global_step, *self.calls.tolist()])
        self.log("KL (nats)", 1.0, on_step=False, on_epoch=True)
        return self.error(batch)

    def validation_step(self, batch, index):
        assert not self.sampler.training
        self.log("val_loss", 7.0)

    def on_train_epoch_start(self):
        self.calls[0] += 1

    def on_train_batch_end(self, outputs, batch, index):
        self.calls[1] += 1

    def on_train_epoch_end(self):
        self.calls[2] += 1

    def configure_optimizers(self):
        adam = super().configure_optimizers()
        warm_up, steps = lr_scheduler.LinearLR(adam, total_iters=2), lr_scheduler.MultiStepLR(adam, [6])
        return [adam], [
            {"scheduler": lr_scheduler.SequentialLR(adam, [warm_up, steps], [2]), "interval": "step"},
            lr_scheduler.StepLR(adam, 1, 0.5),
            {"scheduler": lr_scheduler.ReduceLROnPlateau(adam, factor=0.3, patience=1), "monitor": "val_loss"},
        ]


@pytest.mark.filterwarnings("ignore:.*(dataloader|GPU|LeafSpec|lr_scheduler.step).*")
def test_schedulers_hooks_and_validation_act_as_under_lightning_even_across_a_resume(offer, monkeypatch, simulated):
    batch = gmgm.prepare(simulated, components=1, samples=1000).train.batch([0, 1])
    monkeypatch.setattr(Scheduled, "seen", expected := [])
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    loaders = (torch.utils.data.DataLoader([batch] * count, batch_size=None) for count in (3, 1))
    pl.Trainer(max_epochs=4, accelerator="cpu", **quiet).fit(Scheduled(Noise({}), None, {}), *loaders)
    assert expected[-1][0] == pytest.approx(0.1 * 0.1 * 0.5**3 * 0.3)

    installed(offer, monkeypatch, module=Scheduled)
    monkeypatch.setattr(Scheduled, "seen", seen := [])
    run = trained(simulated, 4, batch=BATCH).run  # stops inside an epoch, and then at the end of one
    trained(simulated, 6, run, batch=BATCH)
    trained(simulated, 12, run, batch=BATCH)
    np.testing.assert_allclose(seen, expected, rtol=1e-12)
    metrics = TrainingRun(run.id).metrics()
    assert metrics[["val_loss", "KL nats"]].to_numpy().tolist() == [[7, 1]] * 3


def test_pyfunc_takes_conditions_and_a_seed_for_each_row(offer, monkeypatch, simulated, tmp_path):
    class Deep(Noise):
        conditions = 4

    data = tmp_path / "deep"
    data.mkdir()
    (data / "waveforms.hdf5").write_bytes((simulated / "waveforms.hdf5").read_bytes())
    pd.read_csv(simulated / "metadata.csv").assign(source_ztor_km=1.5).to_csv(data / "metadata.csv", index=False)
    installed(offer, monkeypatch, sampler=Deep, conditions=("ztor",))
    trained(data, 1).register(1, "deep", "first")
    models.export_model("deep@first", tmp_path / "model")

    served, model = mlflow.pyfunc.load_model(str(tmp_path / "model")), gmgm.load_model("deep@first")
    table = pd.DataFrame({"mw": [6, 6.5, 7], "rrup": 20, "vs30": 400, "ztor": [1, 2, 3], "seed": [5, 2, 5]})
    made = served.predict(table)
    for rows, seed in ([0, 2], 5), ([1], 2):
        wanted = model.generate(table.mw[rows], 20, 400, seed=seed, conditions={"ztor": table.ztor[rows]})
        np.testing.assert_array_equal(made[rows], wanted.acceleration)
    assert served.metadata.get_input_schema().required_input_names() == ["mw", "rrup", "vs30", "ztor"]
    requirements = (tmp_path / "model/requirements.txt").read_text().split()
    assert {f"gmgm-psha=={gmgm.__version__}", "noise==1.0"} <= set(requirements)
    with pytest.raises(gmgm.InputError, match=r"A seed is 1\.5"):
        served.predict(table.assign(seed=1.5))
