"""Absurd tables are refused at once, and the cache and `adapt` lose nothing."""

import io
import os
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gmgm
from gmgm.files.cache import cached
from gmgm.files.tables import parse_table

MODEL = "cs-gmgm-3c@recommended"


def test_a_workbook_with_a_cell_beyond_the_last_row_is_refused():
    book, near, far = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active["A1"], book.active["A2"], book.active["A77"] = "period", 1, 2
    book.save(near)
    with zipfile.ZipFile(near) as source, zipfile.ZipFile(far, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="77"', b'r="1100000"').replace(b'"A77"', b'"A1100000"'))
    with pytest.raises(gmgm.InputError, match="limit of 1,048,576 rows"):
        parse_table(far.getvalue(), "far.xlsx", {"period": ()}, "period")


@pytest.mark.parametrize("content", [b"period\n" + b"1\n" * 2**20, b"period" + b"," * 20_000], ids=["rows", "columns"])
def test_a_text_of_too_many_rows_or_columns_is_refused(content):
    with pytest.raises(gmgm.InputError, match="more than the limit of"):
        parse_table(content, "many.csv", {"period": ()}, "period")


def test_the_cache_removes_only_old_folders_that_hold_just_what_it_wrote(tmp_path):
    def entry(key):
        return cached(tmp_path, key, lambda folder: (folder / "value").write_text(key), lambda folder: folder)

    ours, added_to, theirs = entry("a"), entry("b"), tmp_path / "5f3c1a9e8b7d6c5a4e3f2a1b"
    theirs.mkdir()
    for folder in (added_to, theirs):
        (folder / "notes.txt").write_text("mine")
    for folder in (ours, added_to, theirs):
        os.utime(folder, (0, 0))
    entry("c")
    assert [folder.exists() for folder in (ours, added_to, theirs)] == [False, True, True]


def test_adapt_refuses_a_bad_folder_before_it_registers(cases, new_store, tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "report.html").write_text("mine")
    for out, reason in (("file", "is a file"), ("file/below", "is a file"), (".", "never replaced")):
        with pytest.raises(gmgm.InputError, match=reason):
            gmgm.adapt(MODEL, flatfile=cases / "records.csv", register="x", out=tmp_path / out, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "report.html"]  # not even a store is made


def test_the_memory_of_adapting_grows_in_proportion_to_the_earthquakes():
    from gmgm.amplitudes.observations import flatfile_values
    from gmgm.experiments.adaptation import OwnRecords, adapt

    table = pd.DataFrame(
        {"event": np.arange(3000), "station": "S", "mw": 6.0, "rrup": 30.0, "vs30": 300.0, "PGA": 80.0}
    )
    records, model = OwnRecords(table, flatfile_values(table), "many", ""), gmgm.load_model(MODEL)
    tracemalloc.start()
    try:
        adapt(model, records, "S")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 3000**2 / 2  # half of one dense matrix of the earthquakes
