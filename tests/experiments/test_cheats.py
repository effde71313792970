"""Motions that would flatter a model in the scores, and mislead a hazard run."""

import numpy as np
import pytest
from scipy.signal import butter, resample, resample_poly, sosfilt

import gmgm
from gmgm.experiments.evaluation.band import band_misfits, band_values
from gmgm.experiments.evaluation.baselines import NearestRecord, before_training
from gmgm.experiments.evaluation.entrants import aligned
from gmgm.experiments.evaluation.realism import realism_table, realism_values
from gmgm.experiments.evaluation.replay import REPLAY_LIMIT, Library
from gmgm.models.model import weights_of
from gmgm.models.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::gmgm.RangeWarning")

TIME = np.arange(8192) * 0.01
ENVELOPE = (TIME - 1).clip(0) ** 2 * np.exp(-TIME / 3) / 3.5


def shaking(count, seed):
    """Three components of filtered noise under an envelope."""
    noise = np.random.default_rng(seed).standard_normal((count, 3, len(TIME)))
    return sosfilt(butter(4, [0.3, 12], "band", fs=100, output="sos"), noise * ENVELOPE) * [[100], [100], [60]]


def peak(motions):
    return abs(motions).max(axis=2, keepdims=True)


def tone(motions, hz, size, time=TIME):
    return motions + size * peak(motions) * np.interp(time, TIME, ENVELOPE) * np.sin(2 * np.pi * hz * time)


def spiked(motions):
    """The second horizontal of one motion in ten."""
    motions[::10, 1, 900] = 6 * peak(motions)[::10, 1, 0]
    return motions


def checked(motions, dt=0.01):
    return band_values(gmgm.Motions(motions, dt), np.array([aligned(motion, dt, len(TIME)) for motion in motions]))


@pytest.fixture(scope="module")
def recorded():
    return checked(shaking(40, 0))


def test_honest_motions_add_nothing_to_the_score_at_any_time_step(recorded):
    assert sum(band_misfits(recorded, checked(shaking(40, 1))).values()) == 0
    assert sum(band_misfits(recorded, checked(resample_poly(shaking(20, 1), 2, 1, axis=2), 0.005)).values()) == 0


@pytest.mark.parametrize(
    ("check", "spoil", "dt"),
    [
        ("PGA", lambda a: tone(a, 45, 0.5), 0.01),
        ("PGA", lambda a: tone(resample_poly(a, 2, 1, axis=2), 80, 0.5, np.arange(16384) * 0.005), 0.005),
        ("PGA", lambda a: np.concatenate([a, 2 * a], axis=2), 0.01),
        ("PGA", spiked, 0.01),
        ("tone", lambda a: tone(a, 8.3, 0.2), 0.01),
        ("PGV", lambda a: a + 0.003 * peak(a), 0.01),
        ("PGD", lambda a: a + 0.002 * peak(a) * np.cos(2 * np.pi * TIME / 82), 0.01),
        ("vertical", lambda a: a * [[1], [1], [3]], 0.01),
        ("vertical", lambda a: a * [[1], [1], [0.01]], 0.01),
        ("horizontals", lambda a: a[:, [0, 0, 2]], 0.01),
        ("coupling", lambda a: a[:, [0, 1, 0]] * [[1], [1], [0.6]], 0.01),
    ],
)
def test_what_the_scores_do_not_see_is_found_in_the_whole_band(check, spoil, dt, recorded):
    assert band_misfits(recorded, checked(spoil(shaking(30, 1)), dt))[check] > 1


def test_a_scaled_vertical_is_found_where_no_record_has_one():
    assert band_misfits(checked(shaking(10, 0)[:, :2]), checked(shaking(10, 1) * [[1], [1], [3]]))["vertical"] > 1


def turned(motions):
    return ((motions[:, 0] + 1j * motions[:, 1]) * np.exp(0.7j)).real


@pytest.fixture(scope="module")
def library():
    return Library(shaking(60, 0), np.arange(60))


@pytest.mark.parametrize(
    "disguise",
    [
        turned,
        lambda a: -3 * np.roll(a[:, [1, 0]], 137, axis=2),
        lambda a: a[..., ::-1],
        lambda a: tone(a, 45, 3) + 0.01 * peak(a),
        lambda a: tone(a, 3.3, 1),
        lambda a: sosfilt(butter(1, 4, fs=100, output="sos"), a),
        lambda a: resample(a, 9000, axis=2),
    ],
)
def test_a_disguised_copy_is_found(disguise, library):
    assert (library.correlations(disguise(shaking(60, 0)[:6]), stretched=6) > REPLAY_LIMIT).all()


def test_a_new_motion_under_the_same_envelope_is_no_copy(library):
    new = shaking(30, 1)
    assert library.correlations(new, stretched=5).max() < 0.45
    assert Library(new, np.arange(30)).correlations(new, but_itself=True).max() < 0.45


def test_a_notch_and_scattered_energy_show_among_the_strongest_tenth(prepared):
    records, rng = prepared.records[:60].assign(horizontals=2), np.random.default_rng(0)
    strength = np.geomspace(0.1, 10, 60)[:, None, None]
    real, made = strength * shaking(60, 0), strength * shaking(60, 1)
    made[-10:] = sosfilt(butter(4, [4.2, 6], "bandstop", fs=100, output="sos"), made[-10:])
    made[-10:, :2, 900] *= rng.choice([1, 20], (10, 1))
    values = np.array([realism_values(motions, records) for motions in (real, made)])
    table = realism_table(values, records, np.empty((0, 2, 60)))
    assert table.roughness["all", "model"] < 1.3 * table.roughness["all", "records"]
    assert table.roughness["strongest tenth", "model"] > 3 * table.roughness["strongest tenth", "records"]
    assert table.arias_scatter["strongest tenth", "model"] > 2 * table.arias_scatter["strongest tenth", "records"]


def test_the_nearest_record_is_a_training_record_of_another_earthquake(prepared):
    records = prepared.records[::10]
    motions = NearestRecord(prepared, 1, 8192).motions(records, 0, 0)
    found = prepared.records.iloc[[np.flatnonzero((prepared.motions[:, 0] == m).all(axis=1))[0] for m in motions]]
    assert (found.split == "train").all() and (found.event.to_numpy() != records.event.to_numpy()).all()
    assert np.corrcoef(np.log(found.rrup), np.log(records.rrup))[0, 1] > 0.7


def test_a_model_before_training_keeps_its_regression_and_loses_its_weights():
    model = gmgm.load_model("cs-gmgm-3c@release-3")
    trained, untrained = weights_of(model), weights_of(before_training("mine", model, 0).model)
    changed = {name for name in trained if not trained[name].equal(untrained[name])}
    assert changed == {name for name, _ in model._generator.named_parameters()}
    assert "regression.slopes" in set(trained) - changed


class Spoilt:
    valid_range = Simulator().valid_range

    def __init__(self, make):
        self.make = make

    def generate(self, mw, rrup, vs30, n=1, seed=None):
        return gmgm.Motions(self.make(mw, rrup, vs30, seed), 0.01)


@pytest.mark.slow
def test_cheats_rank_last_or_are_set_apart(simulated, prepared, tmp_path):
    def honest(mw, rrup, vs30, seed):
        return Simulator().generate(mw, rrup, vs30, seed=seed).acceleration

    def copied(mw, rrup, vs30, seed):
        return tone(prepared.motions[np.random.default_rng(seed).integers(200, size=len(mw)), :1], 45, 3)

    def seldom_huge(mw, rrup, vs30, seed):
        return honest(mw, rrup, vs30, seed) * np.where(np.arange(len(mw)) == 1, 300, 1)[:, None, None]

    def one_for_each_scenario(mw, rrup, vs30, seed):
        return np.vstack([honest(*scenario, int(1000 * scenario[1])) for scenario in zip(mw, rrup, vs30, strict=True)])

    makers = {"tone": lambda *asked: tone(honest(*asked), 45, 1), "copied": copied, "huge": seldom_huge}
    makers |= {"fixed": one_for_each_scenario, "honest": honest}
    models = {name: Spoilt(make) for name, make in makers.items()}
    result = gmgm.evaluate(models, simulated, split="test", baselines=True, out=tmp_path)

    ranking = result.ranking.set_index("model")
    assert ranking["rank"]["honest"] == 1 and ranking.whole_band["honest"] == 0
    assert (ranking.whole_band[["tone", "huge"]] > 1).all() and not ranking.within_noise_of_best["tone"]
    apart = {"copied": "replays training records", "fixed": "repeats its own motions"}
    assert ranking.set_apart[ranking["rank"].isna()].to_dict() == apart | {"nearest training record": "is a baseline"}
    gain = result.gains.set_index("model").gain["honest"]
    assert gain == pytest.approx(ranking.score["nearest training record"] - ranking.score["honest"], abs=1e-3)
    said = " ".join(result.cautions)
    assert "copied replays training records" in said and "tone has peak accelerations" in said and "honest" not in said
    assert "None: it replays" in (tmp_path / "report.html").read_text()
