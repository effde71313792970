import numpy as np
import pytest
from scipy import signal

from gmgm.motions import Motions
from gmgm.structures import ShearBuilding

PAPER = ShearBuilding(
    mass_t=[56.8, 56.5, 56.4, 56.4, 67.3],
    stiffness_kn_m=[37000, 36000, 35000, 34500, 32000],
    height_m=[4.6, 3.95, 3.95, 3.95, 3.95],
)


def test_periods():
    assert PAPER.periods == pytest.approx([0.906615, 0.313814, 0.198126, 0.152168, 0.131903], rel=1e-5)


@pytest.mark.parametrize("everywhere", [True, False])
def test_drifts_match_opensees(everywhere, reference, reference_motion):
    table = reference("building_values")
    cases = table[(table.motion == "knet_akt013") == everywhere].groupby(["motion", "scale"])
    assert len(cases) >= 2
    for (name, scale), rows in cases:
        drifts = PAPER.respond(reference_motion(name, scale)).iloc[0, :5]
        np.testing.assert_allclose(drifts, rows.peak_drift_cm, rtol=0.002, err_msg=name)


@pytest.mark.parametrize("storeys", [1, 3, 30])
def test_elastic_response_of_any_height_matches_the_exact_solution(storeys):
    rng = np.random.default_rng(storeys)
    mass, stiffness = rng.uniform(50, 80, storeys), rng.uniform(3e4, 9e4, storeys)
    building = ShearBuilding(
        mass_t=mass, stiffness_kn_m=stiffness, height_m=[4] * storeys, yield_drift_ratio=1, damping_ratio=0.05
    )
    ground = signal.lfilter([1], [1, -0.9], rng.standard_normal(600)) * np.hanning(600)
    to_drift = np.eye(storeys) - np.eye(storeys, k=-1)
    k = to_drift.T @ np.diag(stiffness) @ to_drift / mass[:, None]
    restoring = -np.hstack([k, k * 0.05 * building.periods[0] / np.pi])
    a = np.vstack([np.eye(storeys, 2 * storeys, storeys), restoring])
    c = np.vstack([np.hstack([to_drift, 0 * k]), restoring])
    time = np.arange(5991) * 0.001
    system = (a, np.repeat([[0], [-1]], storeys, axis=0), c, np.zeros((2 * storeys, 1)))
    exact = abs(signal.lsim(system, np.interp(time, time[::10], ground), time)[1]).max(axis=0)
    # More motions than lanes, each at its own scale.
    scales = np.arange(1, 71)
    response = building.respond(Motions(scales[:, None, None] * ground, 0.01))
    np.testing.assert_allclose(response, np.outer(scales, exact), rtol=0.015)


def test_masses_as_printed_in_the_paper_are_refused():
    with pytest.raises(ValueError, match=r"90\.7 s.*tonnes"):
        ShearBuilding(**PAPER.model_dump() | {"mass_t": [1e4 * m for m in PAPER.mass_t]})
