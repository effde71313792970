import io

import numpy as np
import obspy
import pandas as pd
import pytest
from structure_cases import Shaking

from gmgm.hazard.exports.waveform_files import write_waveforms
from gmgm.motions import G, Motions

READERS = {
    "at2": lambda file: G * np.array(file.read_text().split("SEC")[1].split(), float),
    "mseed": lambda file: 100 * obspy.read(file)[0].data,
    "opensees": np.loadtxt,
}


def written(form, components, folder):
    traces = Shaking(components).generate(np.full(2, 7.0), np.full(2, 10.0), 400, seed=1).acceleration[..., :398]
    scenario = {"mw": 7.0, "rrup_km": 10.0, "vs30_mps": 400.0}
    write_waveforms([({"motion": k} | scenario, Motions(traces[[k]], 0.02)) for k in (1, 0)], form, folder)
    return traces, pd.read_csv(folder / "manifest.csv")


@pytest.mark.parametrize("columns", [["file"], ["file_H1", "file_H2"], ["file_H1", "file_H2", "file_V"]])
@pytest.mark.parametrize("form", READERS)
def test_each_component_has_its_file(form, columns, tmp_path):
    traces, manifest = written(form, len(columns), tmp_path)
    assert list(manifest.filter(like="file")) == columns
    read = [[READERS[form](tmp_path / name) for name in row] for row in manifest[columns].to_numpy()]
    np.testing.assert_allclose(read, traces, rtol=1e-6)


@pytest.mark.parametrize("form", ["at2", "seisbench"])
def test_our_own_readers_find_all_three_components(form, tmp_path, gmgm_command):
    traces, _ = written(form, 3, tmp_path)
    files = sorted(tmp_path.glob("*.AT2")) or [tmp_path]
    table = pd.read_csv(io.StringIO(gmgm_command("measure", *files, "--measures", "PGA")))
    np.testing.assert_allclose(sorted(table.PGA), np.sort(abs(traces).max(axis=-1), axis=None), rtol=1e-4)
