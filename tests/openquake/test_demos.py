"""OpenQuake's own demos and test models through the rupture table. `make peers` runs these."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openquake_server import ENVIRONMENT

import gmgm
from gmgm.sources.rupture_table.table import read_table

pytestmark = pytest.mark.peer

DEMOS = {
    "AreaSourceClassicalPSHA": (0.1, 0.1),
    "CharacteristicFaultSourceCase1ClassicalPSHA": (-0.5, -2.2),
    "CharacteristicFaultSourceCase2ClassicalPSHA": (0.1, 0.1),
    "CharacteristicFaultSourceCase3ClassicalPSHA": (0.1, 0.1),
    "ComplexFaultSourceClassicalPSHA": (0.1, 0.1),
    "Disaggregation": None,
    "GMPETablePSHA": None,
    "LatinSamplingClassicalPSHA": None,
    "LogicTreeCase1ClassicalPSHA": None,
    "LogicTreeCase2ClassicalPSHA": None,
    "LogicTreeCase3ClassicalPSHA": None,
    "MultiPointClassicalPSHA": None,
    "NonparametricSourcesClassicalPSHA": None,
    "PointSourceClassicalPSHA": (179.4, 0.1),
    "SimpleFaultSourceClassicalPSHA": (0.1, 0.1),
}
LARGE_TREES = ("LogicTreeCase1ClassicalPSHA", "LogicTreeCase2ClassicalPSHA")  # `make peers ALL=1` runs these


def converted(python, job, out, site):
    """At the first of the job's sites, unless one is given. OpenQuake is asked to average rates, as the table does."""
    job = Path(shutil.copytree(job.parent, out.parent / job.parent.name), job.name)
    text = job.read_text()
    if "use_rates" not in text:
        job.write_text(text + "\n[averaging]\nuse_rates = true\n")
    try:
        gmgm.convert_openquake(job, out, python, site)
    except gmgm.InputError as error:
        first = re.search(r"--site=(\S+),(\S+)\.$", str(error))
        if not first:
            raise
        gmgm.convert_openquake(job, out, python, (float(first[1]), float(first[2])))
    rows = pd.read_csv(out / "openquake-curves.csv")
    return rows[rows.checked if rows.checked.any() else rows.openquake_rate > 2e-6]  # some have no rate of design


def qa(case):
    return next(ENVIRONMENT.glob(f"lib/*/site-packages/openquake/qa_tests_data/{case}/job.ini"))


@pytest.mark.parametrize(
    "demo", [pytest.param(demo, marks=pytest.mark.slow) if demo in LARGE_TREES else demo for demo in DEMOS]
)
def test_a_demo_gives_openquakes_mean_rates(demo, openquake, tmp_path):
    rows = converted(openquake, ENVIRONMENT / "demos/hazard" / demo / "job.ini", tmp_path / "out", DEMOS[demo])
    print(f"\n{demo}: {len(rows)} levels, within {abs(rows.ratio - 1).max():.2%}")
    assert len(rows)
    # OpenQuake keeps probabilities in single precision, which shows in the rarest.
    np.testing.assert_allclose(rows.table_rate, rows.openquake_rate, rtol=0.02, atol=np.finfo(np.float32).eps)
    assert len(read_table(tmp_path / "out"))


@pytest.mark.parametrize(
    "case",
    ["classical/case_61", "classical/case_29", "logictree/case_16", "classical/case_37"],
    ids=["kite", "non-parametric", "sampled", "a flag of the rupture"],
)
def test_a_test_model_gives_openquakes_mean_rates(case, openquake, tmp_path):
    rows = converted(openquake, qa(case), tmp_path / "out", None)
    print(f"\n{case}: {len(rows)} levels, within {abs(rows.ratio - 1).max():.2%}")
    assert len(rows)
    np.testing.assert_allclose(rows.ratio, 1, atol=0.02)


@pytest.mark.parametrize(
    ("case", "said"), [("classical/case_27", "mutually exclusive"), ("classical/case_35", "cluster|exclusive")]
)
def test_what_a_table_cannot_hold_is_refused_by_name(case, said, openquake, tmp_path):
    with pytest.raises(gmgm.InputError, match=said):
        converted(openquake, qa(case), tmp_path / "out", None)
