"""Targets, against sums over every waveform of the run, measured here."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gmgm
from gmgm.motions import G

NAMES = [f"SA({period}):{each}" for period in (0.2, 0.5, 1.0, 2.0) for each in ("RotD50", "RotD100", "V")]


@pytest.fixture(scope="module")
def every(site):
    events = site.catalogue()
    return np.log(gmgm.measure(site.waveforms(events.event), NAMES)).assign(weight=events.weight)


def spectrum_file(path, values, heading="SA (g)"):
    pd.DataFrame({"period": list(values), heading: list(values.values())}).to_csv(path, index=False)
    return path


def at(table, column, period):
    return np.exp(np.interp(np.log(period), np.log(table.period_s), np.log(table[column])))


def level(every, name, number, sd=1e-6, margin=0.0):
    def excess(ln_level):
        return every.weight @ stats.norm.cdf(every[name], ln_level + margin, sd) - number

    return np.exp(optimize.brentq(excess, 0, 12))


def test_a_risk_targeted_spectrum_of_the_maximum_direction_needs_nothing_more_of_the_run(design, every):
    """The run has only RotD50, at 0.2, 1 and 2 s."""
    tables = design(period=0.5, period_range=(0.2, 2), target="Risk-Targeted", component="rotd100")
    for period in (0.2, 0.5, 1.0, 2.0):
        expected = level(every, f"SA({period}):RotD100", -np.log(0.99), 0.6, 0.6 * stats.norm.ppf(0.9))
        assert at(tables["spectra"], "target", period) == pytest.approx(expected, rel=0.03)


def test_uniform_and_vertical_targets_are_the_hazards_own(design, site, every):
    tables = design(period=0.5, period_range=(0.2, 2), poe=0.02, vertical="uniform", vertical_range=(0.2, 0.5))
    uhs = site.table("uhs").query("branch == 'mean' and poe == 0.02 and period_s == 1").level.item()
    assert at(tables["spectra"], "target", 1.0) == pytest.approx(uhs, rel=1e-5)
    assert at(tables["spectra"], "target", 0.5) == pytest.approx(level(every, "SA(0.5):RotD50", 0.0202), rel=0.05)
    assert at(tables["vertical"], "target", 0.2) == pytest.approx(level(every, "SA(0.2):V", 0.0202), rel=0.08)
    assert tables["vertical"].ratio.min() >= 0.9


def test_conditional_spectra_have_their_suites_and_their_envelope(design, every):
    tables = design(
        period=[0.2, 2.0], period_range=(0.2, 2), poe=0.02, target="conditional", component="RotD100", count=5
    )
    envelope, manifest = tables["envelope"].set_index("period_s"), tables["manifest"]
    assert manifest.groupby("conditioning_period_s").event.nunique().to_dict() == {0.2: 5, 2.0: 5}
    assert list(manifest.motion) == list(range(10))
    for period, other in ((0.2, 2.0), (2.0, 0.2)):
        spectrum, uniform = envelope[f"conditional_{period:g}_s"], envelope.unconditional
        assert spectrum[period] == pytest.approx(uniform[period])
        offset = every[f"SA({period}):RotD100"] - np.log(uniform[period])
        root_weight = np.sqrt(every.weight * stats.norm.pdf(offset, 0, 0.3))
        expected = np.exp(np.polyfit(offset, every[f"SA({other}):RotD100"], 1, w=root_weight)[1])
        assert spectrum[other] == pytest.approx(expected, rel=0.1)
        assert spectrum[other] < 0.9 * uniform[other]
    np.testing.assert_allclose(envelope.envelope, envelope.filter(regex="^conditional").max(axis=1))
    assert f"{envelope.ratio.min():.1%}" in tables["checks"].found.iloc[-1]


def test_the_cap_the_lower_limit_and_the_floor_each_govern_where_they_should(design, tmp_path):
    arguments = {"period": 1.0, "poe": 0.01, "deterministic": True, "count": 3, "pulses": 1}
    plain = design(**arguments)["basis"].set_index("period_s")
    assert set(plain.governs) == {"deterministic"}
    assert (plain.target < 0.9 * plain.probabilistic).all()

    capped = plain.deterministic / G
    lower = {0.2: 2 * capped[0.2], 0.3: 1.05 * np.interp(0.3, capped.index, capped), 1.0: capped[1.0] / 2, 2.0: 0.01}
    floor = {0.2: 0.01, 1.0: capped[1.0] / 2, 2.0: 1.05 * capped[2.0]}
    files = {"lower_limit": spectrum_file(tmp_path / "a.csv", lower), "floor": spectrum_file(tmp_path / "b.csv", floor)}
    basis = design(**arguments, **files)["basis"].set_index("period_s")
    assert list(basis.governs[[0.2, 0.3, 1.0, 2.0]]) == ["probabilistic", "lower limit", "deterministic", "floor"]
    expected = [plain.probabilistic[0.2], G * lower[0.3], plain.deterministic[1.0], G * floor[2.0]]
    np.testing.assert_allclose(basis.target[[0.2, 0.3, 1.0, 2.0]], expected, rtol=1e-5)


def test_a_file_is_matched_in_the_component_that_it_is_said_to_be_of(design, every, tmp_path):
    values = {period: level(every, f"SA({period}):RotD100", 0.05) / G for period in (0.2, 0.5)}
    file = spectrum_file(tmp_path / "mcer.csv", values)
    means = {c: design(period_range=(0.2, 0.5), target=file, component=c)["spectra"] for c in ("RotD50", "RotD100")}
    assert (means["RotD100"].mean_RotD100 / means["RotD100"].target).mean() == pytest.approx(1, abs=0.04)
    assert (means["RotD50"].mean_RotD100 / means["RotD50"].target).mean() > 1.12

    stated = spectrum_file(tmp_path / "stated.csv", values, "RotD100 SA (g)")
    pd.testing.assert_frame_equal(design(period_range=(0.2, 0.5), target=stated)["spectra"], means["RotD100"])
    with pytest.raises(gmgm.InputError, match="is a spectrum of RotD100"):
        design(period_range=(0.2, 0.5), target=stated, component="RotD50")


def test_one_of_a_files_spectra_is_chosen_by_name_and_one_far_from_the_hazard_is_doubted(design, every, tmp_path):
    levels = {period: level(every, f"SA({period}):RotD50", 0.05) / G for period in (0.2, 0.5, 1.0, 2.0)}
    table = pd.DataFrame({"period": list(levels), "Design SA (g)": list(levels.values())})
    table.assign(**{"Service SA (g)": table["Design SA (g)"] / 4.5}).to_csv(tmp_path / "two.csv", index=False)
    with pytest.raises(gmgm.InputError, match=r"Design.*Service"):
        design(period=1.0, target=tmp_path / "two.csv")
    for arguments, scale in (({"spectrum": "design"}, 1), ({"target": f"{tmp_path / 'two.csv'}#service"}, 1 / 4.5)):
        tables = design(**{"period": 1.0, "target": tmp_path / "two.csv", "count": 3, "pulses": 1} | arguments)
        assert at(tables["spectra"], "target", 1.0) == pytest.approx(scale * G * levels[1.0])
        codes = [each["code"] for each in json.loads((tmp_path / "out/export.json").read_text())["warning_codes"]]
        assert ("target-file" in codes) == (scale < 1)
