"""`gmgm models import` of the authors' checkpoints."""

import numpy as np
import pandas as pd
import pytest
import torch
from paper_cases import Latent, authors_tensors, misfit, normal, paper_networks

import gmgm
from gmgm.models.networks import Fake
from gmgm.models.paper import checkpoint, importing
from gmgm.motions.filters import PostProcessing

pytestmark = pytest.mark.filterwarnings("ignore:.*has a correlation of", "ignore::gmgm.RangeWarning")
COLUMNS = ["mw", "log_fault_dist", "log10_v30", "log10_pga"]


@pytest.fixture
def table(tmp_path, monkeypatch):
    """Labels as the authors tabulate them, with PGA falling with distance."""
    monkeypatch.setattr(importing, "_DRAWS", 4)
    rng = np.random.default_rng(0)
    mw, rrup, vs30 = rng.uniform(5, 7.3, 1600).round(1), rng.uniform(3, 3.4, 1600), rng.uniform(2.2, 3, 1600)
    pga = 0.3 * mw - 4 * (rrup - 3) + rng.normal(0.5, 0.2, 1600)
    labels = pd.DataFrame({"file_name": "a.npy", "log10_pga": pga, "mw": mw, "log10_v30": vs30, "log_fault_dist": rrup})
    labels.to_csv(tmp_path / "labels.csv", index=False)
    return tmp_path / "labels.csv"


@pytest.fixture(scope="module")
def cw_tensors():
    return authors_tensors("cw-generator")


def scale(table):
    """The authors' scaling leaves each label with a mean of 0 and a standard deviation of 0.1."""
    values = pd.read_csv(table)[COLUMNS].to_numpy()
    return values.mean(axis=0), 10 * values.std(axis=0)


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        ("cw", None),
        ("cw", "vs30,mw,rrup,pga"),
        pytest.param("cs", "log_fault_dist, log10_v30, MW, log10_pga", marks=pytest.mark.slow),
    ],
)
def test_an_imported_generator_gives_the_authors_accelerograms(kind, order, table, tmp_path, gmgm_command):
    torch.save(authors_tensors(name := f"{kind}-generator"), file := tmp_path / f"model_G_{kind}_epoch_250.pth")
    options = ["--gan", f"{kind}-gmgm", "--labels", table, "--name", "theirs", "--alias", kind]
    gmgm_command("models", "import", file, *options, *["--order", order] * bool(order))
    model = gmgm.load_model(f"theirs@{kind}")
    assert model.valid_range.mw == (5, 7.3)
    assert model.card.training["iteration"] == (500 if kind == "cw" else 250)
    assert "not known" in gmgm_command("models", "show", f"theirs@{kind}")

    # The scenarios that the authors' scaling turns into the reference's labels.
    mean, sd = scale(table)
    places = {None: [0, 1, 2], "v": [1, 2, 0], "l": [2, 0, 1]}[order and order[0]]
    mw, rrup, vs30 = (mean[:3] + sd[:3] * normal("labels", (4, 3))[:, places]).T
    generator, raw = model._generator, []
    generator.register_forward_hook(lambda _, __, fake: raw.append(fake))
    with torch.no_grad():
        scenarios = np.column_stack([mw, np.exp(rrup), 10**vs30])
        found = generator.accelerograms(scenarios, Latent(), np.empty((4, 0)))
    assert misfit(name, "waveform", raw[0].waveforms) < 1e-4
    assert misfit(name, "labels", raw[0].labels[:, 3] / 10) < 1e-4
    pga = 10 ** (mean[3] + sd[3] * raw[0].labels[:, 3:].numpy() / 10)
    expected = PostProcessing().apply(raw[0].waveforms.numpy() * pga, 0.01)
    np.testing.assert_allclose(found / pga, expected / pga, atol=1e-4)


@pytest.mark.slow
def test_a_joint_generators_labels_are_read_with_pga_third(table, tmp_path):
    torch.save(authors_tensors("s-generator"), file := tmp_path / "model_G_epoch_100.pth")
    generator = importing.import_generator(file, table)._generator
    file.unlink()
    fake = generator(torch.zeros(4, 4), Latent())
    assert misfit("s-generator", "waveform", fake.waveforms) < 1e-4
    assert misfit("s-generator", "labels", fake.labels[:, [0, 1, 3, 2]] / 10) < 1e-4


def test_a_generator_that_makes_vs30_for_pga_is_doubted(table, monkeypatch):
    monkeypatch.setattr(importing, "_DRAWS", 128)
    labels, generator = pd.read_csv(table)[COLUMNS].to_numpy(), paper_networks("cw-gmgm", channels=2)[0]
    generator.forward = lambda asked, _: Fake(asked, asked)
    assert not importing._label_warning(generator, labels)
    generator.forward = lambda asked, _: Fake(asked, asked[:, [0, 1, 3, 2]])
    assert "with rrup, and the training table's has -0.8" in importing._label_warning(generator, labels)


def test_a_doubt_is_a_warning_and_stays_on_the_card(table, cw_tensors, monkeypatch):
    monkeypatch.setattr(checkpoint, "read_tensors", lambda _: cw_tensors | {"fc_lcn.8.weight": torch.zeros(1, 256)})
    with pytest.warns(UserWarning, match="Check --order"):
        assert "another order" in importing.import_generator(table, table).card.weaknesses[-1]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"gan": "cs-gmgm"}, "Give --gan cw-gmgm"),
        ({}, {"gan": "cw"}, "nearest valid choice is 'cw-gmgm'"),
        ({}, {"order": "mw,rrup,pga,vs30"}, "would take PGA"),
        ({}, {"order": "mw,rrup,pga"}, "each of the four"),
        ({"fc_lcn.0.weight": None, "nn_cnorm.0.weight": torch.ones(1)}, {}, "holds a discriminator"),
        ({"fc_lcn.0.weight": None}, {}, "none of the authors'"),
        ({"conv6.bias": None}, {}, "lacks the tensor conv6.bias"),
        ({"embed4.0.bias": torch.ones(1)}, {}, "has a tensor embed4.0.bias"),
        ({"a.const_blur_filter": torch.ones(1, 4)}, {}, r"is not \[1, 3, 3, 1\]"),
        ({"conv0.weight": torch.ones(6, 4, 3, 1)}, {}, r"\(6, 4, 3, 1\), not \(6, 4, 5, 1\)"),
        ({"fc00.weight": torch.full((150, 100), np.nan)}, {}, "diverged"),
    ],
)
def test_a_wrong_checkpoint_or_option_is_refused(change, options, words, table, cw_tensors, monkeypatch):
    tensors = {name: values for name, values in (cw_tensors | change).items() if values is not None}
    monkeypatch.setattr(checkpoint, "read_tensors", lambda _: tensors)
    with pytest.raises(gmgm.InputError, match=words):
        importing.import_generator(table, table, **options)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.drop(columns="log10_v30"), "line 2: log10_v30 is missing"),
        (lambda t: t.assign(mw=6.0), "mw does not vary"),
        (lambda t: t.assign(log10_v30=10**t.log10_v30), "outside 1 to 4"),
        (lambda t: t.assign(log10_pga=t.log10_pga - 2), r"too small for cm/s\^2"),
    ],
)
def test_a_wrong_table_is_refused(change, words, table):
    change(pd.read_csv(table)).to_csv(table, index=False)
    with pytest.raises(gmgm.InputError, match=f"labels.csv.*{words}"):
        importing.import_generator(table, table)


def test_only_a_whole_file_of_tensors_is_loaded(tmp_path):
    file = tmp_path / "model.pth"
    with pytest.raises(gmgm.InputError, match="does not exist"):
        checkpoint.read_tensors(file)
    for content, words in (torch.nn.Linear(1, 1), "tensors alone"), ({"G": {"w": torch.ones(1)}}, "bare state_dict"):
        torch.save(content, file)
        with pytest.raises(gmgm.InputError, match=words):
            checkpoint.read_tensors(file)
    torch.save({"module.w": torch.ones(1)}, file)
    assert checkpoint.read_tensors(file) == {"w": 1}
    for kept in (0, 100):
        file.write_bytes(b"PK\x03\x04".ljust(kept, b"x")[:kept])
        with pytest.raises(gmgm.InputError, match="cut short"):
            checkpoint.read_tensors(file)


def test_the_command_asks_for_the_table_and_takes_none_for_a_folder(table, tmp_path, gmgm_command):
    with pytest.raises(gmgm.InputError, match="--labels"):
        gmgm_command("models", "import", tmp_path / "model.pth")
    with pytest.raises(gmgm.InputError, match="are for a checkpoint"):
        gmgm_command("models", "import", tmp_path, "--labels", table)
