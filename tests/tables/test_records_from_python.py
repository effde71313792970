"""The public functions behind `gmgm measure` and `gmgm data`, and the one table of units."""

import numpy as np
import pytest

import gmgm
from gmgm.api.datasets import measure_records
from gmgm.motions.units import ACCELERATIONS, VELOCITIES, unit_size


def test_records_of_different_time_steps_make_one_batch(tmp_path):
    for name, dt in (("coarse", 0.02), ("fine", 0.01)):
        time = np.arange(0, 20, dt)
        np.savetxt(tmp_path / f"{name}.txt", np.c_[time, 0.2 * np.sin(2 * np.pi * time) * np.sin(np.pi * time / 20)])
    records = gmgm.read_records(tmp_path, unit="g")
    assert (records.names, records.dt, records.lengths.tolist()) == (("coarse", "fine"), 0.01, [2000, 2000])
    np.testing.assert_allclose(*records.acceleration, atol=0.3)
    table = measure_records(tmp_path, "PGA", unit="g").table
    assert table["PGA"].tolist() == pytest.approx([0.2 * 980.665] * 2, rel=0.01)
    with pytest.raises(gmgm.InputError, match="does not state its unit"):
        gmgm.read_records(tmp_path)


def test_a_dataset_is_simulated_built_and_described(tmp_path):
    simulated = gmgm.simulate_dataset(tmp_path / "simulated", records=15)
    built = gmgm.build_dataset(simulated, tmp_path / "built")
    described = gmgm.describe_dataset(built.folder)
    assert described.simulated and len(described.records) == len(built.metadata) == 15


@pytest.mark.parametrize(
    ("text", "units", "size"),
    [
        ("% g", ACCELERATIONS, 9.80665),
        ("inchps2", ACCELERATIONS, 2.54),
        ("cm/s", ACCELERATIONS, None),
        ("mm/sec", VELOCITIES, 0.1),
        ("m s-1", VELOCITIES, 100),
        ("cmps2", VELOCITIES, None),
    ],
)
def test_a_unit_is_known_in_any_spelling(text, units, size):
    assert unit_size(text, units) == pytest.approx(size)
