"""The rupture table, as another program would write it. The fixture of version 1 is never rewritten."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gmgm
from gmgm.sources.rupture_table.table import read_table, write_table

FIXTURE = Path(__file__).parents[1] / "amplitudes/table_version_1"


def test_version_1_gives_the_sum_of_its_rows():
    table, rows = read_table(FIXTURE), pd.read_csv(FIXTURE / "rows.csv")
    weights = [
        next(g.weight for g in table.gmms if (g.name, g.region) == key)
        for key in zip(rows.gmm, rows.region, strict=True)
    ]
    cut, unit = table.truncation or np.inf, 980.665 if 'unit = "g"' in (FIXTURE / "table.toml").read_text() else 1
    chance = stats.truncnorm.sf((np.log(200 / unit) - rows["ln_median:PGA"]) / rows["sigma:PGA"], -cut, cut)
    assert table.exceedance_rates("PGA", 200)[0] == pytest.approx((rows.annual_rate * weights) @ chance, rel=1e-5)


@pytest.mark.parametrize("csv", [False, True])
def test_a_written_table_reads_back(csv, tmp_path):
    table = read_table(FIXTURE)
    write_table(table, tmp_path / "table.toml", csv=csv)
    again = read_table(tmp_path)
    np.testing.assert_allclose(again.ln_median, table.ln_median, 1e-6)
    assert (again.gmms, again.regions, again.truncation) == (table.gmms, table.regions, table.truncation)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows.assign(**{"ln_median:PGA": 9.0}), "stronger than any earthquake's median"),
        (lambda rows: rows.assign(annual_rate=-rows.annual_rate), "annual_rate"),
        (lambda rows: rows.drop(columns="sigma:PGA"), "sigma:PGA"),
        (lambda rows: rows[rows.gmm != rows.gmm[0]], "Give every rupture under every GMM"),
        (lambda rows: rows.assign(region="Mars"), "Mars"),
    ],
)
def test_a_wrong_table_is_refused_with_its_file(change, said, tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "table")
    change(pd.read_csv(folder / "rows.csv")).to_csv(folder / "rows.csv", index=False)
    with pytest.raises(gmgm.InputError, match=f"rows.csv.*{said}"):
        read_table(folder)


@pytest.mark.parametrize(
    ("origin", "factor", "said"),
    [
        ("An invented coast", 0.1, "may be in another unit"),
        ("OpenQuake 3.26", 0.1, None),
        ("OpenQuake 3.26", 0.01, "is in another unit"),
    ],
)
def test_one_of_openquakes_gmms_is_warned_of_only_if_it_cannot_be_right(origin, factor, said, tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "table")
    header, rows = folder / "table.toml", pd.read_csv(folder / "rows.csv")
    header.write_text(header.read_text().replace("An invented coast", origin))
    rows.loc[rows.gmm == "Crust B", rows.filter(like="ln_median").columns] += np.log(factor)
    rows.to_csv(folder / "rows.csv", index=False)
    warned = [str(each) for each in read_table(folder).warnings if each.code == "implausible-amplitudes"]
    assert any(said in text for text in warned) if said else not warned
