"""The tests that need SeisBench, OpenSeesPy or pelicun run under `make peers`."""

import io

import numpy as np
import obspy
import pandas as pd
import pytest
from hazard_cases import example, job, run

import gmgm
from gmgm.motions import G

PEERS = "is a peer, not a dependency: run `make peers`"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    content = example("building") | {"sampling": {"method": "importance", "waveforms": 1024}, "poes": [0.1, 0.02]}
    content["site"] |= {"lon": 140.3, "lat": 38.25}
    return gmgm.HazardResult(run(content, tmp_path_factory.mktemp("building")).folder)


@pytest.fixture
def export(result, gmgm_command, tmp_path):
    def call(kind, *options):
        gmgm_command("export", kind, result.folder, "--out", tmp_path / kind, *options)
        return tmp_path / kind

    return call


def exported(export, result, form):
    folder = export("waveforms", "--format", form, "--events", "700,5")
    manifest = pd.read_csv(folder / "manifest.csv")
    assert list(manifest.event) == [700, 5]
    np.testing.assert_allclose(manifest.weight, result.catalogue().weight[[700, 5]])
    return folder, manifest, result.waveforms([700, 5]).acceleration[:, 0]


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--events", "5,99999"], "'99999' is not among all events"), (["--events", "5", "--count", 2], "Keep one")],
)
def test_a_bad_choice_of_events_is_named_and_writes_nothing(options, words, export, tmp_path):
    with pytest.raises(gmgm.InputError, match=words):
        export("waveforms", *options)
    assert not list(tmp_path.iterdir())


def test_miniseed_is_read_by_obspy(export, result):
    folder, manifest, expected = exported(export, result, "mseed")
    (trace,) = obspy.read(folder / manifest.file[1])
    assert (trace.stats.delta, manifest.unit[1]) == (0.01, "m/s^2")
    np.testing.assert_allclose(100 * trace.data, expected[1], rtol=1e-6)


@pytest.mark.parametrize("form", ["at2", "seisbench"])
def test_our_own_readers_measure_what_the_catalogue_holds(form, export, result, gmgm_command):
    folder, manifest, _ = exported(export, result, form)
    files = [folder / name for name in manifest.file] if form == "at2" else [folder]
    table = pd.read_csv(io.StringIO(gmgm_command("measure", *files, "--measures", "PGA,SA(1.0)")))
    for name in ("PGA", "SA(1.0)"):
        np.testing.assert_allclose(sorted(table[name]), sorted(manifest[name]), rtol=1e-4)


@pytest.mark.peer
def test_the_dataset_is_read_by_seisbench(export, result):
    data = pytest.importorskip("seisbench.data", reason=f"SeisBench {PEERS}")
    folder, manifest, expected = exported(export, result, "seisbench")
    dataset = data.WaveformDataset(folder, component_order="N")
    assert list(dataset.metadata.source_magnitude) == list(manifest.mw)
    np.testing.assert_array_equal(dataset.get_waveforms()[:, 0], expected)


@pytest.mark.peer
def test_opensees_text_drives_openseespy_to_the_catalogues_drifts(export, result):
    pytest.importorskip("openseespy.opensees", reason=f"OpenSeesPy {PEERS}")
    from peers import opensees_drifts

    folder = export("waveforms", "--format", "opensees", "--measure", "Drift(2)", "--level", 8, "--count", 2)
    for row in pd.read_csv(folder / "manifest.csv").to_dict("records"):
        drifts = opensees_drifts(example("building")["building"], folder / row["file"], row["dt_s"], row["npts"], 10)
        np.testing.assert_allclose(drifts, [row[f"Drift({storey})"] for storey in range(1, 6)], rtol=0.005)


def test_demands_are_resampled_by_weight(export, result):
    demands = pd.read_csv(export("pelicun", "--count", 20_000) / "demands.csv", index_col=0)
    assert list(demands.loc["Units", ["1-PFA-0-1", "1-PID-5-1"]]) == ["g", "rad"]
    events, values = result.catalogue(), demands.drop("Units").astype(float)
    assert 460 * values["1-PID-1-1"].mean() == pytest.approx(
        np.average(events["Drift(1)"], weights=events.weight), 0.01
    )
    assert G * values["1-PFA-5-1"].mean() == pytest.approx(np.average(events["PFA(5)"], weights=events.weight), 0.01)
    assert events["PFA(5)"].mean() > 1.3 * G * values["1-PFA-5-1"].mean()


@pytest.mark.peer
def test_demands_are_read_by_pelicun(export):
    assessment = pytest.importorskip("pelicun.assessment", reason=f"pelicun {PEERS}").Assessment({"PrintLog": False})
    file = export("pelicun", "--count", 50, "--poe", 0.02) / "demands.csv"
    assessment.demand.load_sample(str(file))
    written, sample = pd.read_csv(file, index_col=0).drop("Units").astype(float), assessment.demand.sample
    np.testing.assert_allclose(sample["PID", "2", "1"], written["1-PID-2-1"])
    np.testing.assert_allclose(sample["PFA", "0", "1"], 9.80665 * written["1-PFA-0-1"])  # pelicun works in m/s^2


def test_openquake_files_are_in_g_and_hold_only_what_is_supported(export, result):
    folder = export("openquake")
    file = folder / "hazard_curve-mean-SA(1.0).csv"
    assert "kind='mean', investigation_time=50.0, imt='SA(1.0)'" in file.read_text().splitlines()[0]
    table = pd.read_csv(file, skiprows=1)
    ours = result.table().query("branch == 'mean' and source == 'all' and measure == 'SA(1.0)'").dropna(subset="poe")
    assert list(table)[:4] == ["lon", "lat", "depth", "poe-0.0050986"]
    columns = ["lon", "lat", "depth", *(f"poe-{level / G:.7f}" for level in ours.level)]
    np.testing.assert_allclose(table[columns].iloc[0], [140.3, 38.25, 0, *ours.poe])
    spectra = pd.read_csv(folder / "hazard_uhs-mean.csv", skiprows=1)
    assert list(spectra)[:4] == ["lon", "lat", "0.020000~PGA", "0.020000~SA(0.1)"]  # nothing has 10% here
    level = result.table("uhs").query("branch == 'mean' and poe == 0.02 and period_s == 0.2").level.item()
    assert spectra["0.020000~SA(0.2)"].item() == pytest.approx(level / G)


def test_openquake_gets_as_many_levels_of_each_measure(export, result):
    given = result.table().query("branch == 'mean' and source == 'all'").groupby("measure").poe.count()
    assert given["PGV"] != given["PGA"]
    curves = {file.name: pd.read_csv(file, skiprows=1).iloc[0, 3:] for file in export("openquake").glob("*curve*")}
    assert len(curves) == 12
    assert len({len(curve) for curve in curves.values()}) == 1
    for curve in curves.values():
        assert (np.diff([float(name[4:]) for name in curve.index]) > 0).all()
        assert (np.diff(curve) <= 1e-12).all()
        assert curve.min() > 0


def test_a_suite_reproduces_the_full_set_better_than_a_random_draw(export, result):
    folder = export("suite", "--measure", "PGV", "--poe", 0.02, "--count", 20)
    suite = pd.read_csv(folder / "manifest.csv")
    level = result.table("levels").query("branch == 'mean' and measure == 'PGV' and poe == 0.02").level.item()
    full = result.catalogue().loc[lambda table: level < table.PGV]
    assert suite.event.nunique() == len(list(folder.glob("*.AT2"))) == 20
    assert suite.weight.sum() == pytest.approx(full.weight.sum())
    assert (folder / "suite.png").read_bytes().startswith(b"\x89PNG")

    def misfit(rows, weights):
        names = ["PGA", "PGV", "SA(0.2)", "SA(2.0)", "Drift(1)"]
        edges = np.quantile(full[names], np.linspace(0.1, 0.9, 9), axis=0, weights=full.weight, method="inverted_cdf")
        below = np.average(rows[names].to_numpy()[:, None] <= edges, axis=0, weights=weights)
        return np.sqrt(np.mean((below - np.linspace(0.1, 0.9, 9)[:, None]) ** 2))

    drawn = [misfit(full.sample(20, replace=True, weights="weight", random_state=k), None) for k in range(20)]
    assert misfit(suite, suite.weight) < 0.6 * np.median(drawn)


def test_an_export_replaces_only_an_export_and_only_when_asked(export, result, gmgm_command, tmp_path):
    export("catalogue")
    with pytest.raises(gmgm.InputError, match="--overwrite"):
        export("catalogue")
    assert pd.read_csv(export("catalogue", "--overwrite", "--level", 300) / "catalogue.csv").PGA.min() > 300
    with pytest.raises(gmgm.InputError, match="never replaced"):
        gmgm_command("export", "catalogue", result.folder, "--out", result.folder, "--overwrite")


def test_replacing_an_export_keeps_the_users_files_and_none_of_its_own(result, tmp_path):
    out = tmp_path / "out"
    gmgm.export_waveforms(result, out, events=[5, 6])
    (out / "notes.txt").write_text("mine")
    (out / "runs").mkdir()
    (out / "runs/drift.csv").write_text("mine too")
    gmgm.export_waveforms(result, out, events=[5, 6, 7], format="AT2", overwrite=True)
    gmgm.export_catalogue(result, out, level=300, overwrite=True)
    assert {file.name for file in out.iterdir()} == {"catalogue.csv", "export.json", "notes.txt", "runs"}
    assert (out / "runs/drift.csv").read_text() == "mine too"


def test_a_users_file_stays_although_it_is_named_like_an_exports(result, tmp_path):
    gmgm.export_waveforms(result, tmp_path, events=[5], format="AT2")
    for name in "motion_00000_H1.txt", "spectra.csv":
        (tmp_path / name).write_text("mine")
    gmgm.export_catalogue(result, tmp_path, level=300, overwrite=True)
    names = {"catalogue.csv", "export.json", "motion_00000_H1.txt", "spectra.csv"}
    assert {file.name for file in tmp_path.iterdir()} == names


def test_an_export_whose_note_lists_no_files_is_known_by_their_names(result, tmp_path):
    gmgm.export_waveforms(result, tmp_path, events=[5])
    (tmp_path / "export.json").write_text('{"format_version": 1}')
    (tmp_path / "notes.txt").write_text("mine")
    gmgm.export_catalogue(result, tmp_path, level=300, overwrite=True)
    assert {file.name for file in tmp_path.iterdir()} == {"catalogue.csv", "export.json", "notes.txt"}


@pytest.mark.parametrize(
    ("export_function", "arguments", "words"),
    [
        ("export_waveforms", {"format": "sac"}, "not a format"),
        ("export_waveforms", {"count": 0}, "whole number from 1"),
        ("export_waveforms", {"events": []}, "No event"),
        ("export_suite", {"poe": 2}, "between 0 and 1"),
        ("export_suite", {"poe": 0.02, "count": 5000}, "to 1,000"),
        ("export_pelicun", {"poe": 0.02, "return_period": 2475}, "Keep one"),
        ("export_catalogue", {"return_period": -5}, "such as 2475"),
    ],
)
def test_python_has_the_commands_guards(export_function, arguments, words, result, tmp_path):
    with pytest.raises(gmgm.InputError, match=words):
        getattr(gmgm, export_function)(result, tmp_path / "out", **arguments)
    assert not list(tmp_path.iterdir())


def test_exports_of_a_run_with_several_sites_say_that_their_rows_are_not_one_earthquake(result, gmgm_command, tmp_path):
    content = job(sites=[{"name": name, "vs30": 400} for name in ("pier1", "pier2")], sampling={"cycles": 20})
    del content["site"]
    folder = run(content, tmp_path / "piers").folder
    gmgm_command("export", "catalogue", folder, "--site", "pier1", "--out", tmp_path / "catalogue")
    gmgm_command("export", "openquake", folder, "--out", tmp_path / "curves")
    gmgm_command("export", "catalogue", result.folder, "--out", tmp_path / "alone")
    said = {name: (tmp_path / name / "export.json").read_text() for name in ("catalogue", "curves", "alone")}
    assert [name for name, text in said.items() if "not one earthquake" in text] == ["catalogue", "curves"]
