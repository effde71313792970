"""Target spectra as they are downloaded or typed. Every one is 0.25 g at 1 s."""

import json

import openpyxl
import pytest

from gmgm.errors import InputError
from gmgm.hazard.exports.spectrum_files import read_spectrum

G = 980.665


def at_1_s(spectrum):
    return spectrum.sa[spectrum.periods == 1].item() / G


@pytest.fixture
def read(tmp_path):
    def run(text, *name, **options):
        (tmp_path / "target").write_text(text, encoding="utf-8")
        return read_spectrum(tmp_path / "target", *name, **options)

    return run


@pytest.mark.parametrize("file", ["uhs.csv", "conditional-spectrum-0.csv", "SearchResults.csv"])
def test_a_download_is_read_as_it_is(cases, file):
    assert at_1_s(read_spectrum(cases / file)) == pytest.approx(0.25)


def test_the_usgs_spectra_are_named_for_the_user_to_choose(cases):
    with pytest.raises(InputError, match=r"2 spectra: .*multiPeriodDesignSpectrum.*multiPeriodMCErSpectrum"):
        read_spectrum(cases / "asce7-22.json")
    design, mcer = (read_spectrum(cases / "asce7-22.json", name) for name in ("1", "MCE_R"))
    assert (at_1_s(design), at_1_s(mcer), mcer.component) == (pytest.approx(0.25), pytest.approx(0.375), "RotD100")


def test_a_vertical_is_never_taken_for_a_horizontal(read):
    data = {"sdSpectrum": [[0.2, 0.5], [1, 0.25]], "verticalDesignSpectrum": [[0.2, 0.3], [1, 0.1]]}
    text = json.dumps({"request": {"referenceDocument": "ASCE7-16"}, "response": {"data": data}})
    assert (at_1_s(read(text)), at_1_s(read(text, vertical=True))) == pytest.approx((0.25, 0.1))
    with pytest.raises(InputError, match="is a vertical spectrum"):
        read(text, "vertical")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "T (s),Sa (%g)\n0.2,55\n1,25\n",
        "Site A\n\nPeriod [sec];PSA [m/s²]\n0,2;5,39\n1;2,4516625\n",
        "period,sa\ns,g\n0.2,0.55\n1,0.25\n",
        "period,sa,unit\n0,0.2,g\n0.2,0.55,g\n1,0.25,g\n",
        "# T(s) Sa(g)\n 0.2   0.55\n 1.0   0.25\n".replace("# ", "#"),
        "Frequency (Hz),SA (g)\n5,0.55\n1,0.25\n",
        "T (ms),SA (g),SD (cm),SA (cm/s2)\n200,0.55,0.5,539\n1000,0.25,6.2,245\n",
        "Period (s),0.2,0.5,1\nSA (g),0.55,0.45,0.25\n",
        "lon,lat,PGA-0.1,SA(0.2)-0.1,SA(1.0)-0.1,PGV-0.1\n20,40,0.24,0.55,0.25,30\n",
    ],
)
def test_a_typed_spectrum_is_read_in_any_layout(read, text):
    assert at_1_s(read(text)) == pytest.approx(0.25)


def test_each_site_and_probability_of_openquakes_is_a_spectrum(read):
    text = "lon,lat,0.1~PGA,0.1~SA(1.0),0.02~PGA,0.02~SA(1.0)\n20,40,0.1,0.1,0.2,0.2\n21,40,0.1,0.1,0.3,0.25\n"
    with pytest.raises(InputError, match="holds 4 spectra"):
        read(text)
    assert at_1_s(read(text, "lon 21 poe 0.02")) == pytest.approx(0.25)


def test_each_sheet_of_a_workbook_is_a_spectrum(tmp_path):
    book = openpyxl.Workbook()
    for name, level in (("DBE", 0.25), ("MCE", 0.4)):
        sheet = book.create_sheet(name)
        for row in (["T", "SA (g)"], [0.2, 0.5], [1, level]):
            sheet.append(row)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"'DBE'.*'MCE'"):
        read_spectrum(tmp_path / "two.xlsx")
    assert at_1_s(read_spectrum(tmp_path / "two.xlsx", "dbe")) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("T,SA\n0.2,0.55\n1,0.25\n", "does not state the spectrum's unit"),
        ("T,SA (g)\n0.2,20\n1,15\n", "no design spectrum"),
        ("T,SA (cm/s2)\n0.2,0.55\n1,0.25\n", "no design spectrum"),
        ("T,SA (g)\n0.2,0.55\n0.5,4.5\n1,0.25\n", "as no response spectrum does"),
        ("T,SA (g),SA (g)\n0.2,0.55,0.8\n1,0.25,0.4\n", "holds 2 spectra"),
        ("2% damping\nT,SA (g)\n0.2,0.55\n1,0.25\n", "5% damping"),
        ("T,SA (g),Damping (%)\n0.2,0.55,10\n1,0.25,10\n", "5% damping"),
        ("T,SA (g)\n1,0.55\n1,0.25\n", "came before"),
        ("T,ln SA (g)\n0.2,0.55\n1,0.25\n", "holds no spectrum"),
    ],
)
def test_what_would_give_a_wrong_target_is_refused(read, text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


def test_a_mistyped_period_gets_a_warning(read):
    with pytest.warns(UserWarning, match="falls to 0.06 g at 4 s and rises again to 0.25 g at 10 s"):
        read("T,SA (g)\n0.2,0.55\n0.5,0.5\n10,0.25\n2,0.125\n4,0.06\n")


def test_a_stated_scale_factor_gets_a_warning(read):
    with pytest.warns(UserWarning, match="scale factor of 1.5, which is not applied"):
        assert at_1_s(read("Scale factor: 1.5\nT,SA (g),Damping (%)\n0.2,0.55,5\n1,0.25,5\n")) == pytest.approx(0.25)
