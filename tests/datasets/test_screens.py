import h5py
import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfiltfilt

from gmgm.datasets import Recipe, build, prepare, write_dataset
from gmgm.datasets.building.inputs import Given, items
from gmgm.datasets.readers.channels import Channel
from gmgm.datasets.readers.screens import find_flaw

from . import synthetic as make
from .test_build import LABELS
from .test_commands import gmgm


def motion(seed, dt):
    """30 s at 1 to 12 Hz, strongest from 6 to 10 s, with a peak of 100."""
    age = np.maximum(np.arange(round(30 / dt)) * dt - 5, 0) / 3
    noise = np.random.default_rng(seed).standard_normal(len(age))
    trace = sosfiltfilt(butter(2, (1, 12), "bandpass", fs=1 / dt, output="sos"), noise) * (age * np.exp(-age) + 3e-4)
    return 100 * trace / np.abs(trace).max()


def put(trace, dt, start, seconds, fill):
    span = np.arange(round(start / dt), round(start / dt) + max(round(seconds / dt), 1))
    trace = trace.copy()
    trace[span] = fill(trace, span) if callable(fill) else fill
    return trace


def line(trace, span):
    return np.linspace(trace[span[0]], trace[span[-1]], len(span))


FAULTS = {
    "one wild sample before the onset": ("a spike at 2.0", lambda x, dt: put(x, dt, 2, 0, 60)),
    "one wild sample in the strong phase": ("a spike at 8.0", lambda x, dt: put(x, dt, 8.02, 0, -700)),
    "a burst in the coda": ("a spike at 2", lambda x, dt: put(x, dt, 22, 0.06, lambda _, at: 300 * (-1.0) ** at)),
    "a long burst": ("a spike at 2", lambda x, dt: put(x, dt, 24, 0.4, lambda _, at: 300 * np.sin(at**2))),
    "spikes close together": ("a spike", lambda x, dt: put(put(x, dt, 20, 0, 200), dt, 20.4, 0, -200)),
    "both limits": ("clipping", lambda x, dt: np.clip(x, -55, 55)),
    "a limit under noise": ("clipping", lambda x, dt: np.clip(x, -40, 40) + 0.1 * np.sin(np.arange(len(x)) ** 2)),
    "one limit, with an offset": ("clipping", lambda x, dt: np.minimum(x + 400, 455)),
    "zeros amid counts": ("gap from 9.00", lambda x, dt: put(np.round(1e3 * x) + 3e5, dt, 9, 0.3, 0)),
    "zeros before the onset": ("gap from 2.00", lambda x, dt: put(np.round(1e3 * x) + 3e5, dt, 2, 0.3, 0)),
    "zeros ahead of an offset": ("gap from 0.00", lambda x, dt: put(x + 50, dt, 0, 2, 0)),
    "a line": ("gap from 7.00", lambda x, dt: np.round(1e3 * put(x, dt, 7, 3, line))),
    "a short line": ("gap from 8.00", lambda x, dt: np.round(put(x, dt, 8, 0.3, line), 4)),
    "the last value held": ("gap from 8.00", lambda x, dt: put(x, dt, 8, 0.6, lambda x, at: x[at[0]])),
}
SOUND = {
    "as it is": lambda x, dt: x,
    "a few counts": lambda x, dt: np.round(x / 10),
    "a hundred counts": lambda x, dt: np.round(x) + 5000,
    "padded": lambda x, dt: np.pad(x, 500),
    "triggered late and padded": lambda x, dt: np.pad(x[round(7 / dt) :], 500),
    "a steady sine": lambda x, dt: np.round(100 * np.sin(2 * np.pi * np.arange(len(x)) * dt), 5),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_at_any_rate(fault):
    words, spoil = FAULTS[fault]
    for seed, dt in enumerate([0.02, 0.01, 0.005] * 3):
        assert words in find_flaw(spoil(motion(seed, dt), dt), dt), (seed, dt)


@pytest.mark.parametrize("kind", SOUND)
def test_sound_traces_pass(kind):
    for seed, dt in enumerate([0.02, 0.01, 0.005] * 10):
        assert not find_flaw(SOUND[kind](motion(seed, dt), dt), dt), (seed, dt)


def test_hard_clipping_is_seen_through_a_providers_resampling():
    assert "clipping" in find_flaw(resample_poly(np.clip(motion(1, 0.005), -30, 30), 1, 2), 0.01)


def test_flagged_records_are_stored_named_and_kept_out_until_the_user_overrules(tmp_path, monkeypatch):
    monkeypatch.setattr("gmgm.progress.show", lambda: None)
    monkeypatch.chdir(tmp_path)
    traces = {f"{name}_{c}.txt": motion(ord(name) * ord(c), 0.005) for name in "abc" for c in "NEZ"}
    traces["b_E.txt"] = np.clip(traces["b_E.txt"], -70, 70)  # which the resampling would hide
    traces["c_Z.txt"] = put(traces["c_Z.txt"], 0.005, 25, 0, 300)
    make.write(tmp_path / "in", {name: make.columns(trace, dt=0.005) for name, trace in traces.items()})
    make.write(tmp_path, {"labels.csv": LABELS + "".join(f"{name},A,6,20,400\n" for name in "abc")})
    make.write(tmp_path, {"keep.csv": "record,keep_flagged\nb,Yes\n"})

    def trained(*options):
        said = gmgm("data", "build", *options, "--out", "set", "--overwrite").stdout
        return said, prepare(tmp_path / "set").records.set_index("record")["vertical"].to_dict()

    said, records = trained("in", "--records", "labels.csv")
    assert "b has clipping from" in said and "c has a spike at 25.00 s in its vertical" in said
    assert records == {"a": True, "c": False}
    assert prepare(tmp_path / "set").left_out["record"].tolist() == ["b", "c"]
    assert "b has clipping" in gmgm("data", "info", "set").stdout
    assert "It has a spike at 25.00 s" in (tmp_path / "set-info.html").read_text(encoding="utf-8")
    assert trained("set")[1] == records
    assert trained("set", "--records", "keep.csv")[1] == {"a": True, "b": True, "c": False}
    assert trained("set", "--keep-flagged")[1] == {"a": True, "b": True, "c": True}


def test_screens_move_no_earthquake_to_another_split(tmp_path):
    labels = {"source_magnitude_type": "Mw", "path_rup_distance_km": 32, "station_vs30_mps": 400}
    with write_dataset(tmp_path / "set") as writer:
        for n in range(60):
            trace = put(make.shaking(n), 0.01, 9, 0, 0 if n % 4 else 500)
            writer.add(
                f"r{n}", trace, 0.01, source_id=n, source_magnitude=5 + n / 30, trace_p_arrival_sample=150, **labels
            )
    screened, whole = (
        prepare(tmp_path / "set", 1024, screens).records.set_index("record") for screens in (True, False)
    )
    assert (len(screened), len(whole)) == (45, 60)
    assert screened.equals(whole.loc[screened.index])
    assert len(build(Recipe(sources=[tmp_path / "set"]), tmp_path / "again").flagged) == 15


def test_no_providers_sound_file_is_flagged(shared):
    found = [each for item in items([Given(shared / "formats", "g")]) for each in item.read()]
    flaws = [each.flaw for each in found if isinstance(each, Channel)]
    assert len(flaws) > 100 and set(flaws) == {""}


@pytest.mark.slow
def test_the_corpus_loses_only_the_records_that_were_looked_at(shared):
    prepared = prepare(shared / "corpus-3c")
    flagged = prepared.left_out[prepared.left_out["reason"].str.contains("keep_flagged")]
    assert set(flagged["record"]) == {"RSN755", "RSN1104", "RSN1108", "RSN8781", "afad-2020-samos-3518"}
    assert (len(prepared.records), prepared.records["vertical"].sum()) == (2542, 943)


@pytest.mark.slow
def test_faults_put_into_real_records_are_found(shared):
    """Prints the shares in docs/data.md, with `-s`."""
    random = np.random.default_rng(0)
    with h5py.File(shared / "corpus-3c/waveforms.hdf5") as file:
        traces = [file["data"][name][0].astype(float) for name in random.choice(sorted(file["data"]), 200, False)]

    def strong(x):
        return max(np.abs(x).argmax() / 100 - 0.15, 0.6)

    def coda(x):
        return min(np.searchsorted(np.cumsum(x**2), 0.99 * x @ x), len(x) - 200) / 100

    faults = {  # each is given a trace with a peak of 1, and comes with the least share to be found
        "spike of 1.5 in the coda": (0.95, lambda x: put(x, 0.01, coda(x), 0, 1.5)),
        "spike of 3 in the strong phase": (0.9, lambda x: put(x, 0.01, strong(x), 0, 3)),
        "spike of 1.5 in the strong phase": (0.5, lambda x: put(x, 0.01, strong(x), 0, 1.5)),
        "0.3 s of noise to 5 in the coda": (0.8, lambda x: put(x, 0.01, coda(x), 0.3, random.uniform(-5, 5, 30))),
        "clipped at 0.7": (0.95, lambda x: np.clip(x, -0.7, 0.7)),
        "clipped at 0.5, then noise": (0.9, lambda x: np.clip(x, -0.5, 0.5) + random.normal(0, 0.002, len(x))),
        "0.3 s of zeros": (0.95, lambda x: put(x, 0.01, strong(x), 0.3, 0)),
        "0.3 s of a line": (0.95, lambda x: put(x, 0.01, strong(x), 0.3, line)),
    }
    for name, (least, spoil) in faults.items():
        share = np.mean([bool(find_flaw(spoil(trace / np.abs(trace).max()), 0.01)) for trace in traces])
        print(f"{name}: {share:.0%}")
        assert share >= least, name
