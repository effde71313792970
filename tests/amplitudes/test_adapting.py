"""The update of a regression, on invented records whose region and station terms are known."""

import numpy as np
import pandas as pd
import pytest
import torch

import gmgm
from gmgm.amplitudes import terms
from gmgm.amplitudes.adapting import RegionRecords, adapt
from gmgm.amplitudes.traits import NAMES, TRAITS

MODEL, COLUMN = "cs-gmgm-3c@recommended", NAMES.index("SA(1.0)")


@pytest.fixture(scope="module")
def parent():
    return gmgm.load_model(MODEL)._generator.regression


def invented(parent, seed, earthquakes, stations=4, region=None, own=None):
    """Records of SA(1.0) alone. Returns them with the region's constant and the first station's term."""
    rng = np.random.default_rng(seed)
    event, station = np.divmod(np.arange(earthquakes * stations), stations)
    vs30 = np.r_[300, rng.uniform(200, 800, stations - 1)][station]
    scenarios = np.column_stack([rng.uniform(5, 7, earthquakes)[event], rng.uniform(10, 150, len(event)), vs30])
    constant, spreading, attenuation, site = rng.normal(0, [0.2, 0.08, 0.15, 0.12]) if region is None else region
    of_station = np.r_[rng.normal(0, 0.45) if own is None else own, rng.normal(0, 0.45, stations - 1)]
    shift = (
        constant + spreading * np.log(np.hypot(scenarios[:, 1], 6) / 50) + attenuation * (scenarios[:, 1] - 60) / 100
    )
    shift += site * np.log(vs30 / 400) + of_station[station] + rng.normal(0, 0.4, earthquakes)[event]
    tensor = torch.tensor(scenarios).float()
    remainder = np.sqrt(parent.latent_sigma(tensor)[:, COLUMN].numpy() ** 2 - 0.2**2 - 0.45**2 - 0.4**2)
    latent = (
        parent.latent_mean(tensor).double() + torch.tensor(shift + remainder * rng.standard_normal(len(event)))[:, None]
    )
    values = np.full((len(event), TRAITS), np.nan)
    values[:, COLUMN] = terms.compressed(latent, parent.compression.double())[:, COLUMN]
    return RegionRecords(scenarios, values, event, station.astype(str).astype(object)), constant, of_station[0]


@pytest.mark.parametrize("earthquakes", [1, 5, 30])
@pytest.mark.slow
def test_the_posteriors_intervals_cover(parent, earthquakes):
    covered = []
    for seed in range(150):
        sample, *truth = invented(parent, seed, earthquakes)
        update = adapt(parent, sample, "0")
        covered.append(abs(update.mean[[0, -1], COLUMN] - truth) < 1.645 * update.sd[[0, -1], COLUMN])
    assert 0.85 <= np.mean(covered) <= 0.95


def test_no_records_give_back_the_parent(parent):
    nothing = invented(parent, 0, 1)[0].take(np.zeros(4, bool))
    for name, values in adapt(parent, nothing, "0").regression.state_dict().items():
        torch.testing.assert_close(values, parent.state_dict()[name])


def test_records_of_one_earthquake_count_as_one_earthquakes(parent):
    one, many = (adapt(parent, invented(parent, 0, *shape)[0]) for shape in ((1, 300), (30, 10)))
    # Its own term of 0.4 stands beside the region's of 0.2, however many stations record it.
    assert one.sd[0, COLUMN] / one.prior_sd[0, COLUMN] == pytest.approx(0.4 / np.hypot(0.4, 0.2), abs=0.02)
    of_mean = np.sqrt(0.4**2 / 30 + 0.45**2 / 10)
    assert many.sd[0, COLUMN] / many.prior_sd[0, COLUMN] == pytest.approx(of_mean / np.hypot(of_mean, 0.2), abs=0.02)


def test_a_held_out_residual_is_that_of_a_fit_without_its_earthquake(parent):
    sample = invented(parent, 1, 6)[0]
    without = adapt(parent, sample.take(sample.events != 0), "0").regression
    scenario = torch.tensor(sample.scenarios[:1]).float()
    shift = (without.latent_mean(scenario) - parent.latent_mean(scenario))[0, COLUMN].item()
    update = adapt(parent, sample, "0")
    assert update.before[0, COLUMN] - update.after[0, COLUMN] == pytest.approx(shift, abs=1e-4)


@pytest.mark.slow
def test_from_a_flatfile_to_a_registered_model_of_a_station(parent, new_store, tmp_path, gmgm_command):
    sample = invented(parent, 2, 25, region=(0.3, 0, 0, 0), own=0.6)[0]
    table = pd.DataFrame(sample.scenarios, columns=["mw", "rrup_km", "vs30"]).assign(event_id=sample.events)
    table.assign(station="ST" + sample.stations, **{"SA(1.0)": np.exp(sample.values[:, COLUMN])}).to_csv(
        "own.csv", index=False
    )
    with pytest.raises(gmgm.InputError, match="no usable record of station 'ST9'"):
        gmgm.adapt(MODEL, flatfile="own.csv", station="ST9", register="site")
    gmgm_command("adapt", MODEL, "--flatfile", "own.csv", "--station", "st0", "--register", "site", "--alias", "best")
    assert "Adapting helped" in (tmp_path / "results/adapt-site/report.html").read_text()

    models = [gmgm.load_model(name) for name in (MODEL, "site@best")]
    before, after = (
        np.log(gmgm.measure(m.generate(5.5, 80, 300, n=60, seed=1), ["SA(1.0)", "SA(1.5)"], component="RotD50"))
        for m in models
    )
    assert (after - before).mean().to_numpy() == pytest.approx(
        [0.85, 0.8], abs=0.25
    )  # a period that the table lacks follows
    assert 0.75 < after["SA(1.0)"].std() / before["SA(1.0)"].std() < 0.95
    card = models[1].card
    *ancestors, last = card.lineage
    assert tuple(ancestors) == models[0].card.lineage
    assert (last.relation, last.checksum) == ("adapted", models[0].card.checksum)
    assert [warning.code for warning in card.run_warnings(vs30=760)] == ["station-other-vs30", "station-weak-records"]
    assert "## Adaptation" in gmgm_command("models", "show", "site@best")
    with pytest.raises(gmgm.InputError, match="already adapted to station ST0"):
        gmgm.adapt("site@best", flatfile="own.csv", register="again")


def test_a_dataset_of_one_record_adapts_and_says_that_it_cannot_tell(new_store, tmp_path):
    from gmgm.datasets.store import fill

    motion = gmgm.load_model(MODEL).generate(6, 40, 400, seed=1, epsilon=np.eye(1, TRAITS) * 2.5)
    (tmp_path / "one").mkdir()
    with fill(tmp_path / "one", "", simulated=True) as writer:
        labels = {"source_magnitude": 6, "path_rup_distance_km": 40, "station_vs30_mps": 400, "source_id": "a"}
        writer.add(
            "first", np.pad(motion.acceleration[0], [(0, 0), (500, 0)]), 0.01, source_magnitude_type="Mw", **labels
        )
    result = gmgm.adapt(MODEL, data=tmp_path / "one", register="region")
    assert (result.model, result.helped) == ("region/1", None)
    assert 0.05 < result.terms.query("term == 'constant' and measure == 'PGA'")["mean"].item() < 0.25
