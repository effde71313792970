"""Write collapse_values.csv with OpenSeesPy: the yield strengths at which IMKPeakOriented collapses under AKT013.

Run it with the Python of `make peers`, which has OpenSeesPy and ObsPy. It does not use gmgm.
"""

from pathlib import Path

import numpy as np
import obspy
import openseespy.opensees as ops

DT, STEP = 0.01, 0.002


def collapses(ground, period, strength):
    stiffness = (2 * np.pi / period) ** 2
    at_yield = strength / stiffness
    side = [3 * at_yield, 10.9 * at_yield, 100 * at_yield, strength, 1.09, 1e-6]
    energies = [100 * at_yield, 100 * at_yield, 1e9, 1e9]  # for strength, post-cap strength, reloading and unloading
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(1, 0)
    ops.node(2, 0, "-mass", 1.0)
    ops.fix(1, 1)
    ops.uniaxialMaterial("IMKPeakOriented", 1, stiffness, *side, *side, *energies, *[1.0] * 6)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
    ops.rayleigh(0.1 * np.sqrt(stiffness), 0, 0, 0)
    ops.timeSeries("Path", 1, "-dt", DT, "-values", 0.0, *ground)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.test("NormDispIncr", 1e-9 * at_yield, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    for _ in range(round((len(ground) * DT + 5 * period) / STEP)):
        if ops.analyze(1, STEP) or abs(ops.nodeDisp(2, 1)) > 14.9 * at_yield:
            return True
    return False


def strength_at_collapse(ground, period):
    stands = abs(ground).max()
    while not collapses(ground, period, stands / 1.25):
        stands /= 1.25
    falls = stands / 1.25
    for _ in range(5):
        middle = np.sqrt(stands * falls)
        stands, falls = (stands, middle) if collapses(ground, period, middle) else (middle, falls)
    return np.sqrt(stands * falls)


if __name__ == "__main__":
    trace = obspy.read(Path(obspy.__file__).parent / "io/nied/tests/data/test.knet")[0]
    ground = (trace.data - trace.data.mean()) * trace.stats.calib * 100
    rows = [f"{period},{strength_at_collapse(ground, period):.4g}" for period in (0.3, 0.5, 1.0, 2.0)]
    Path(__file__).with_name("collapse_values.csv").write_text("\n".join(["period_s,strength_cmps2", *rows, ""]))
