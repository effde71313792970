"""What the hazard report's tables say."""

import re

import numpy as np
import pandas as pd
import pytest
from hazard_cases import AREA, job
from scipy.stats import norm
from structure_cases import Shaking

import gmgm
from gmgm.reports.hazard_conditional import FRACTILES, fractiles_at_level
from gmgm.reports.page import in_period_order


def test_fractiles_at_a_level_are_those_of_the_conditional_lognormal():
    rng = np.random.default_rng(0)
    z = rng.normal(1.5, 1.3, 20_000)  # drawn high, and weighted back to a standard normal
    weights, scatter = norm.pdf(z) / norm.pdf(z, 1.5, 1.3), rng.standard_normal(len(z))
    values = pd.DataFrame({"Arias": np.exp(1.2 * z + 0.35 * scatter), "D5-95": np.exp(2.5 - 0.2 * z + 0.4 * scatter)})
    values["CAV5"] = values["Arias"] * (scatter > -0.5)
    _, found = fractiles_at_level(np.exp(0.6 * (z - 2.5)), weights, values)
    np.testing.assert_allclose(found["Arias"], np.exp(3 + 0.35 * norm.ppf(FRACTILES)), rtol=0.03)
    np.testing.assert_allclose(found["D5-95"], np.exp(2 + 0.4 * norm.ppf(FRACTILES)), rtol=0.03)
    assert list(found["CAV5"]) == pytest.approx([0, *found["Arias"][1:]], rel=0.01)
    assert fractiles_at_level(np.exp(0.6 * (z - 9)), weights, values)[1] == {}


def test_spectra_come_by_rising_period():
    ordered = ["PGA", "SA(0.2)", "SA(3.0)", "SA(10.0)", "SA(1.0,0.02)", "PGV", "PGA:V", "SA(0.1):V", "Drift(1)"]
    assert in_period_order(ordered[::-1]) == ordered


@pytest.mark.slow
def test_the_page_gives_durations_at_the_spectrums_level_and_return_periods_as_asked(tmp_path):
    content = job(
        sources=[AREA | {"occurrence": {"kind": "poisson", "annual_rate": 0.05}}],
        branches=[{"model": "m"}],
        sampling={"method": "importance", "waveforms": 2048},
        measures={"SA(1.0)": [], "D5-95": [], "Arias": [], "PGA": []},
        spectra={"periods": [0.2]},
        return_periods=[72.5, 975],
    )
    result = gmgm.run_hazard(content, tmp_path, models={"m": Shaking()})
    design, given, cumulative = (
        [re.findall(r"<t[dh].*?>(.*?)</t[dh]>", row) for row in table.split("</tr>")[:-1]]
        for table in re.findall(
            r"(?:Design levels|at those levels|on their own)</h.>\s*<table>(.*?)</table>",
            re.sub(r"</?(b|span)\b.*?>", "", (tmp_path / "report.html").read_text()),
            re.S,
        )
    )
    assert [cell.partition(" (")[0] for cell in design[0][1:]] == [
        "Return period 72.5 years",
        "Return period 975 years",
    ]
    assert [row[0] for row in design[2:]] == ["PGA", "SA(0.2)", "SA(1.0)"]

    levels = result.table("levels").query("branch == 'mean'").groupby("measure")["level"].max()
    assert cumulative[2][:2] == ["Arias", "m/s"]
    assert float(cumulative[2][-2]) == pytest.approx(levels["Arias"] / 100, rel=0.005)
    assert given[0][3:5] == ["D5-95 (s)", "Arias (m/s)"]
    assert given[2][1] == "975 years"
    events = result.catalogue()
    at_level = events[np.abs(np.log(events["PGA"] / levels["PGA"])) < 0.1]
    duration, arias = (float(cell.split()[0]) for cell in given[2][3:5])
    assert (duration, arias) == pytest.approx((at_level["D5-95"].median(), at_level["Arias"].median() / 100), rel=0.1)
    assert duration < 0.9 * levels["D5-95"]
