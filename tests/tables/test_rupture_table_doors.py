"""Rupture tables as users write them: no row is lost or doubled in silence, and a wrong unit is stopped."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gmgm.errors import InputError
from gmgm.sources.rupture_table.table import read_table

MEDIANS = ["ln_median:PGA", "ln_median:SA(1.0)"]


@pytest.fixture
def rows(cases):
    return pd.read_csv(cases / "rows.csv")


@pytest.fixture
def read(cases, tmp_path):
    def run(rows, unit="g", curves=None, **options):
        header = (cases / "table.toml").read_text().replace('"g"', f'"{unit}"')
        if curves is not None:
            curves.to_csv(tmp_path / "curves.csv", index=False)
            header = 'curves = "curves.csv"\n' + header
        (tmp_path / "table.toml").write_text(header)
        if rows is not None:
            text = rows if isinstance(rows, str) else rows.to_csv(index=False)
            (tmp_path / "rows.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path, **options)

    return run


def codes(table):
    return [warning.code for warning in table.warnings]


def test_a_source_may_start_with_a_hash(read, rows):
    table = read(rows.replace("North fault", "#1 North fault"))
    # The curve's level at 10% in 50 years is 278 cm/s^2.
    assert table.exceedance_rates("PGA", 278)[0] == pytest.approx(-np.log(0.9) / 50, rel=0.1)
    assert codes(table) == ["table-reading"]


def test_a_result_of_release_3_keeps_the_rows_that_it_was_drawn_from(read, rows):
    table = read(rows.replace("North fault", "#1 North fault"), "cm/s^2", as_release_3=True)
    assert table.sources == ("South fault", "Background")
    assert codes(table) == ["table-reading", "implausible-amplitudes"]


def test_a_heading_twice_is_refused(read, rows):
    with pytest.raises(InputError, match="'ln_median:PGA' and 'ln_median:PGA' mean the same"):
        read(rows.to_csv(index=False).replace("SA(1.0)", "PGA"))


def test_a_column_that_is_not_read_is_named(read, rows):
    assert "'median:SA(2.0)'" in read(rows.assign(**{"median:SA(2.0)": 0.1})).warnings[0]


def test_a_no_break_space_does_not_split_a_source(read, rows):
    rows.loc[1, ["source", "gmm"]] = "North\u00a0fault", "Crust\u00a0A"
    assert read(rows).sources == ("North fault", "South fault", "Background")


def test_medians_in_another_unit_than_the_headers_are_refused(read, rows):
    with pytest.raises(InputError, match=r"rows.csv: 'ln_median:PGA' is about 0.00.*another unit"):
        read(rows, "cm/s^2")


@pytest.mark.parametrize(
    "change",
    [np.exp, lambda ln: ln / np.log(10), lambda ln: ln + np.log(9.81), lambda ln: ln - np.c_[[0, 0, 4.6, 0]]],
    ids=["plain medians", "base 10", "m/s2", "one row"],
)
def test_medians_that_are_unlikely_get_a_warning(read, rows, change):
    assert codes(read(rows.assign(**change(rows[MEDIANS])))) == ["implausible-amplitudes"]


def test_rows_that_are_given_twice_get_a_warning_with_their_effect(read, rows):
    (warning,) = read(rows.to_csv(index=False) * 2).warnings
    assert (warning.code, warning.factor) == ("source-twice", pytest.approx(376 / 278, rel=0.05))
    renamed = pd.concat([rows, rows[:2].assign(source="North fault, again")])
    assert codes(read(renamed)) == ["source-twice"]


def test_ruptures_that_agree_in_only_one_measure_are_no_copies(read, rows):
    mirrored = rows[:2].assign(**{"ln_median:SA(1.0)": rows["ln_median:SA(1.0)"][:2] + 0.001})
    assert not read(pd.concat([rows, mirrored])).warnings


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sigma: sigma / np.log(10), "sigmas of 'Crust A' are about 0.28"),
        (lambda sigma: sigma * 0, "are about 0."),
        (np.exp, "line 2: 'sigma:PGA' is 1.73"),
        (lambda sigma: sigma + np.c_[[0, 0, 1, 0]], "line 4: 'sigma:PGA' is 1.6"),
    ],
    ids=["base 10", "none", "factors", "one row"],
)
def test_sigmas_that_are_not_of_the_natural_logarithm_get_a_warning(read, rows, change, words):
    (warning,) = read(rows.assign(**change(rows[["sigma:PGA", "sigma:SA(1.0)"]]))).warnings
    assert words in warning


def test_a_return_period_in_place_of_a_rate_gets_a_warning(read, rows):
    assert not read(rows.assign(annual_rate=100 * rows["annual_rate"])).warnings  # as active as Japan
    rows.loc[0, "annual_rate"] = 500
    (warning,) = read(rows).warnings
    assert "500 earthquakes of Mw 7.1 or more a year" in warning


def test_the_rows_are_held_against_the_curves(read, rows, cases):
    tenfold = pd.read_csv(cases / "curves.csv")
    assert codes(read(rows, curves=tenfold)) == ["curves-differ"]
    right = tenfold.assign(annual_rate=tenfold.annual_rate / 10)
    assert codes(read(rows, curves=right)) == []
    assert codes(read(rows.drop(1), curves=right)) == ["curves-differ"]


def test_a_small_parquet_file_of_very_many_rows_is_refused(read, tmp_path):
    part = pa.table({name: pa.nulls(10**6, pa.int8()) for name in ("annual_rate", "mw", "rrup_km")})
    with pq.ParquetWriter(tmp_path / "rows.csv", part.schema) as writer:
        for _ in range(11):
            writer.write_table(part)
    with pytest.raises(InputError, match="11,000,000 rows, and the limit is"):
        read(None)
