import io

import numpy as np
import pandas as pd
import pytest

from gmgm.demands.responses import read_responses
from gmgm.errors import InputError

MOTIONS = pd.DataFrame(
    {"motion": [123450001, 123450002, 123450003], "event": [7, 8, 9], "intensity": [1.0, 1.0, 100.0]}
)
PLAIN = "motion,drift (cm),SA(1.0),SA(10)\n123450001,1.234,2.5,3\n123450003,0.0,0.004,9999\n123450002,4,5,6\n"
VALUES = [[1.234, 2.5, 3], [4, 5, 6], [0, 0.004, 9999]]


def read(content, failed=None):
    return read_responses(content if isinstance(content, bytes) else content.encode(), "r.csv", MOTIONS, failed)


def workbook():
    stream = io.BytesIO()
    pd.read_csv(io.StringIO(PLAIN)).to_excel(stream, startrow=2)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ",").replace("SA(1,0)", "SA(1.0)").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "My frame,,,\n,,,\n" + PLAIN.replace("motion", " Motion ") + ",,,\n",
        PLAIN.replace("123450001", '"123,450,001"')
        .replace("0002", "0002.0")
        .replace("123450003", "motion_123450003_H1.txt"),
        workbook(),
    ],
    ids=["plain", "semicolons", "utf-16", "titled", "numbers", "xlsx"],
)
def test_tables_are_read_as_spreadsheets_save_them(content):
    found = read(content)
    np.testing.assert_array_equal(found.values, VALUES)
    assert found.units == {"drift (cm)": "cm", "SA(1.0)": "", "SA(10)": ""}
    assert not found.marks_collapse


@pytest.mark.parametrize("form", ["%.18e", "%f"])
def test_a_table_of_floats_is_read_as_numpy_saves_it(form):
    stream = io.BytesIO()
    np.savetxt(stream, np.c_[MOTIONS.motion, [1.5, 2, 3], [0, 1, 0]], form, ",", header="motion,drift,collapse")
    found = read(stream.getvalue())
    np.testing.assert_array_equal(found.values["drift"], [1.5, np.nan, 3])
    assert list(found.collapsed) == [False, True, False]


def test_a_percentage_is_a_hundredth_unless_the_column_is_in_percent():
    found = read("motion,a,b (%),c (rad)\n123450001,1.20%,1.20%,1.2 %\n123450002,0.03,3,0.03\n123450003,0%,0%,0%")
    np.testing.assert_allclose(found.values, [[0.012, 1.2, 0.012], [0.03, 3, 0.03], [0, 0, 0]])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("123450002", "123450001", "line 4: motion 123450001 came before, in r.csv, line 2"),
        ("123450002", "543210002", "another export"),
        ("123450002", "2", "not a motion of this export"),
        ("123450002", "1.2345E+08", "lost digits"),
        ("123450002", "", "line 4 names no motion"),
        (",4,", ",-4,", "without their sign"),
        (",4,", ",4 cm,", "not a number"),
        ("SA(10)", "drift (cm)", "two columns"),
        ("SA(10)", "event", "is event 7, not 3"),
        ("SA(10)", "collapse", "Write 1 or 0"),
        ("motion", "record", "no column 'motion'"),
    ],
)
def test_a_wrong_table_is_refused_whatever_failures_are_said_to_mean(old, new, words):
    with pytest.raises(InputError, match=words):
        read(PLAIN.replace(old, new), "collapse")


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.replace(",4,", f",{cell},") for cell in ("", "NaN", "inf", "failed", "#DIV/0!", "did not converge")),
        PLAIN.replace("123450002,4,5,6\n", ""),
        "motion,d,converged\n123450001,1,TRUE\n123450002,1,FALSE\n123450003,1,TRUE",
        "motion,d,status\n123450001,1,0\n123450002,1,-3\n123450003,1,ok",
        "motion,d,remark\n123450001,1,fine\n123450002,1,Failed\n123450003,1,",
    ],
)
def test_a_failed_or_missing_analysis_is_named_and_never_dropped(content):
    with pytest.raises(InputError, match=r"(?s)1 of the 3 motions.*: 123450002\n.*--failed collapse"):
        read(content)
    assert list(read(content, "collapse").collapsed) == [False, True, False]
    unrelated = read(content, "unrelated")
    assert (list(unrelated.failed), unrelated.collapsed.any()) == ([False, True, False], False)


@pytest.mark.parametrize(
    "content",
    [PLAIN.replace(",4,5,", ",Collapse,,"), "motion,d,Collapsed\n123450001,1,\n123450002,,yes\n123450003,1,0"],
)
def test_collapse_is_a_word_or_a_column(content):
    found = read(content)
    assert (list(found.collapsed), found.failed.any()) == ([False, True, False], False)
    assert found.values.iloc[1].isna().all()
