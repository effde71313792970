"""Flatfiles as users type them: every row and column is used or named, and a wrong unit is stopped."""

import warnings

import numpy as np
import pandas as pd
import pytest

from gmgm.datasets.flatfile import read_flatfile, read_flatfiles
from gmgm.errors import InputError

G, MEASURES = 980.665, ["PGA", "SA(0.2)", "SA(1.0)"]


@pytest.fixture
def right(cases):
    return pd.read_csv(cases / "records.csv")


@pytest.fixture
def read(tmp_path):
    def run(table):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "own.csv").write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return read_flatfile(tmp_path / "own.csv").table, " ".join(str(each.message) for each in caught)

    return run


def test_a_name_may_start_with_a_hash(read, right):
    table, said = read(right.assign(event="#" + right.event.str[1:]).to_csv(index=False) + "# from Smith, 2020\n")
    assert len(table) == 12
    assert "read as data" in said and "skipped as comments" in said


@pytest.mark.parametrize(
    "heading",
    ["Sa(T=1.0s)", "SA1.0", "SA 1.0", "SA(1,0)", "PSA1s", "SA(1.0 sec)", "SA(1.0) RotD50", "pSA_1.0", "Sa(1 Hz)"],
)
def test_a_heading_may_be_spelt_in_any_ordinary_way(read, right, heading):
    table, said = read(right.rename(columns={"SA(1.0)": heading}))
    np.testing.assert_allclose(table["SA(1.0)"], right["SA(1.0)"])
    assert not said


@pytest.mark.parametrize("heading", ["ln SA(1.0)", "SA(1.0) RotD100", "SA(1.0) 2% damped", "SA(T1)", "psa03"])
def test_a_measure_that_cannot_be_used_is_named(read, right, heading):
    table, said = read(right.rename(columns={"SA(1.0)": heading}))
    assert "SA(1.0)" not in table and f"'{heading}' cannot be used" in said


@pytest.mark.parametrize("heading", ["SA(1.0)", "SA(1.0).1"])
def test_a_heading_twice_is_refused(read, right, heading):
    with pytest.raises(InputError, match="Remove one"):
        read(right.set_axis([*right.columns[:-2], "SA(1.0)", heading], axis=1))


@pytest.mark.parametrize("heading", ["longest_period", "Max usable period (s)", "Tmax"])
def test_values_beyond_the_longest_usable_period_are_left_out(read, cases, heading):
    given = pd.read_csv(cases / "usable-period.csv")
    table, _ = read(given.rename(columns={"longest_period": heading}))
    np.testing.assert_allclose(table["SA(4.0)"], G * given["SA(4.000)"].where(given.longest_period > 4))
    assert table["SA(1.0)"].notna().all() and table.station.tolist() == given.station_id.tolist()


def test_geonets_frequencies_are_in_g(cases):
    given, table = pd.read_csv(cases / "geonet.csv"), read_flatfile(cases / "geonet.csv").table
    np.testing.assert_allclose(table[["PGA", "SA(0.2)"]], G * given[["PGA_RotD50", "f5.0000SA_RotD50"]])


def test_gmprocess_writes_percent_of_g(cases):
    given, table = pd.read_csv(cases / "metrics_rotd50.0.csv"), read_flatfile(cases / "metrics_rotd50.0.csv").table
    np.testing.assert_allclose(
        table[["PGA", "SA(1.0)", "PGV"]], given[["PGA", "SA(1.000)", "PGV"]] * [G / 100, G / 100, 1]
    )


@pytest.mark.parametrize("factor", [10, 100 / G, 0.01, 1 / G])
def test_a_table_in_an_unstated_unit_is_refused(read, right, factor):
    with pytest.raises(InputError, match="another unit"):
        read(right.assign(**right[MEASURES] * factor))


def test_a_stated_unit_turns_an_unlikely_table_into_a_warning(read, right):
    table, said = read(right.assign(**right[MEASURES] * 10).rename(columns={"PGA": "PGA (gal)"}))
    assert len(table) == 12 and "may be in another unit" in said


@pytest.mark.parametrize(("rows", "factor"), [([0, 1, 2, 3, 4], 1 / G), ([3], G), ([7, 8], 0.01)])
def test_rows_in_another_unit_are_named_and_left_out(read, right, rows, factor):
    right.loc[rows, MEASURES] *= factor
    table, said = read(right)
    assert table.event.tolist() == right.event.drop(rows).tolist()
    assert all(f"line {row + 2} " in said for row in rows)


def test_one_cell_in_another_unit_is_named(read, right):
    right.loc[5, "SA(0.2)"] /= 100
    assert "line 7: 'SA(0.2)' is" in read(right)[1]


def test_a_file_joined_to_itself_counts_once(read, right):
    table, said = read(right.to_csv(index=False) * 2)
    assert len(table) == 12 and "12 that repeat a record" in said


def test_files_joined_under_different_headers_are_refused(read, right):
    with pytest.raises(InputError, match="line 14 is a second header"):
        read(right.to_csv(index=False) + right.iloc[:, [0, 1, 2, 3, 4, 7, 6, 5]].to_csv(index=False))


def test_a_name_is_one_however_it_is_spaced(read, right):
    table, _ = read(right.assign(station=["My site", "My\u00a0site", "MY  SITE\u200b"] * 4))
    assert set(table.station) == {"My site"}


def test_two_flatfiles_do_not_lose_records_on_lines_of_the_same_number(right, tmp_path):
    right.to_csv(tmp_path / "a.csv", index=False)
    right.assign(station="OTHER", vs30=400).to_csv(tmp_path / "b.csv", index=False)
    assert len(read_flatfiles([tmp_path / name for name in ("a.csv", "b.csv", "a.csv")]).table) == 24


@pytest.mark.parametrize("component", ["NS", "E-W", "UD", "Z", "H1", "HNE", "Vertical", "RotD100"])
def test_rows_of_single_components_are_refused(read, right, component):
    with pytest.raises(InputError, match="another component"):
        read(right.assign(Component=component))


def test_several_rows_of_one_record_get_a_warning(read, right):
    assert not read(right.assign(Component="RotD50"))[1]
    both = pd.concat([right.assign(azimuth=0), right.assign(azimuth=90, PGA=1.1 * right["PGA"])])
    assert "12 rows have the earthquake and station of an earlier row" in read(both)[1]


def test_a_row_of_averages_is_no_record(read, right):
    table, said = read(right.to_csv(index=False) + "Average,,6.0,50,300,40,90,30\n")
    assert len(table) == 12 and "1 with a name such as Average" in said


def test_an_earthquake_with_two_magnitudes_gets_a_warning(read, right):
    assert "differ in Mw ('q0'; the first has 6 to 6.9)" in read(right.replace({"event": {"q1": "q0"}}))[1]


def test_a_column_that_is_read_is_not_called_unused(right, tmp_path):
    own = right.rename(columns={"vs30": "Vs30 (m/s)", "station": "Station Name"}).assign(note="dry")
    own.to_csv(tmp_path / "own.csv", index=False)
    assert read_flatfile(tmp_path / "own.csv").unused == ("note",)


def test_a_label_in_another_unit_is_named(read, right):
    with pytest.raises(InputError, match=r"vs30 in m/s.*not understood: 'Vs30 \(ft/s\)'"):
        read(right.rename(columns={"vs30": "Vs30 (ft/s)"}))
