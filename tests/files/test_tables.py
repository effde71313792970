import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgm.errors import InputError
from gmgm.files.tables import Row, parse_table, read_table, to_csv

COLUMNS = {"station": ["code"], "vs30": ["Vs30 (m/s)"], "latitude": []}
PLAIN = "station,vs30,latitude\n山形,356.5,38.125\n0905,1200,-5.5\n"
EXPECTED = [("山形", 356.5, 38.125), ("0905", 1200, -5.5)]


def values(rows):
    return [(row.cells["station"], row.number("vs30"), row.number("latitude")) for row in rows]


def parse(text, encoding="utf-8"):
    return parse_table(text.encode(encoding), "stations.csv", COLUMNS, "station")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp932"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").upper(),
        PLAIN.replace("\n", "\n,,\n\n"),
        PLAIN.replace(",", " , ").replace("station , vs30", "Code , VS30 [m/s]"),
        "Station\nVs30, by station\n\n" + PLAIN + "# end\n",
        'station,vs30,latitude\n山形,"356,5","38,125"\n0905,1 200,"-5,5"\n',
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(text, encoding):
    assert values(parse(text, encoding)) == EXPECTED


def test_a_workbook_is_searched_for_the_sheet_with_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Stations"], [], list(COLUMNS), *EXPECTED):
        sheet.append(row)
    book.save(tmp_path / "stations.xlsx")
    assert values(read_table(tmp_path / "stations.xlsx", COLUMNS, "station")) == EXPECTED


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("station;vs30\nA;1,200\n", "line 2: vs30 is '1,200'.*thousands mark"),
        ("station;vs30;latitude\nA;1.200;38,5\n", "thousands mark"),
        ("station,vs30\nA,356,5\n", "line 2 has more cells"),
        ("station,vs30\nA,356 m/s\n", "not a number"),
        ("station,vs30\nA,-999\n", "placeholder"),
        ("station,vs30,Vs30 (m/s)\nA,1,2\n", "two columns"),
        ('station,vs30\n"A,300\nB,400\n', "unclosed quote"),
        ("name,vs30\nA,356\n", "no column 'station'"),
        ("PK\3\4", "xlsx"),
    ],
)
def test_an_ambiguous_table_names_the_cause(text, reason):
    with pytest.raises(InputError, match=reason):
        values(parse(text))


def test_a_range_settles_what_a_comma_means():
    row = Row({"vs30": "1,200", "latitude": "38,125"}, "", "")
    assert (row.number("vs30", 30, 5000), row.number("latitude", -90, 90)) == (1200, 38.125)


def test_formulas_are_written_as_text_and_read_back_as_typed():
    text = to_csv(pd.DataFrame({"station": ["=SUM(A1)", "@x"], "vs30": [1.5, 2], "latitude": [-3.0, 4]}))
    assert text.splitlines()[1] == "'=SUM(A1),1.5,-3.0"
    assert values(parse(text)) == [("=SUM(A1)", 1.5, -3), ("@x", 2, 4)]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.floats(-90, 90), st.integers(1, 8), st.sampled_from(".,"))
def test_a_number_survives_either_decimal_mark(latitude, digits, mark):
    text = f"{latitude:.{digits}f}"
    (row,) = parse(f"station;latitude\nA;{text.replace('.', mark)}\n")
    assert row.number("latitude", -90, 90) == float(text)


def test_a_row_that_begins_with_a_spreadsheet_error_is_no_comment(tmp_path):
    (file := tmp_path / "table.csv").write_text("period,sa\n# a comment\n#DIV/0!,0.4\n")
    (row,) = read_table(file, {"period": (), "sa": ()}, "period")
    with pytest.raises(InputError, match="line 3: period is '#DIV/0!'"):
        row.number("period", 0, 100)
