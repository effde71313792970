"""A three-storey building in OpenSeesPy, under both horizontals of each motion from `gmgm export analyses`.

    python hazard/frame.py exports/frame responses.csv

Each storey yields on a circle of shear, so the two directions interact. Gravity's P-delta effect outweighs the
hardening, so the building can collapse. It is an example, not a design. Units are kN, t, m and s.
Motions that responses.csv already holds are skipped, so the same command resumes, or runs a further batch.
"""

import csv
import sys
from pathlib import Path

import numpy as np
import openseespy.opensees as ops

G = 9.80665
HEIGHT, MASS = 3.5, 300.0  # of each storey
STIFFNESS = {1: 88e3, 2: 75e3, 3: 53e3}
YIELD_DRIFT, HARDENING, DAMPING = 0.01, 0.02, 0.03
COLLAPSE_DRIFT = 0.06  # in any direction
# But for the first, these are pelicun's names: type, storey or floor, direction.
RESPONSES = [
    "worst drift (rad)",
    *(f"PID-{storey}-{direction} (rad)" for storey in STIFFNESS for direction in (1, 2)),
    *(f"PFA-{floor}-{direction} (g)" for floor in (0, *STIFFNESS) for direction in (1, 2)),
]


def build():
    """Node n is floor n, which can move in both horizontal directions."""
    ops.wipe()
    ops.model("basic", "-ndm", 3, "-ndf", 6)
    ops.node(0, 0.0, 0.0, 0.0)
    ops.fix(0, 1, 1, 1, 1, 1, 1)
    ops.uniaxialMaterial("Elastic", 99, 1e9)
    others = ("-P", 99, "-T", 99, "-My", 99, "-Mz", 99, "-doRayleigh")  # all but shear is rigid
    for n, k in STIFFNESS.items():
        ops.node(n, 0.0, 0.0, n * HEIGHT, "-mass", MASS, MASS, 0.0, 0.0, 0.0, 0.0)
        ops.fix(n, 0, 0, 1, 1, 1, 1)
        # P-delta: the weight above a storey takes this from its stiffness, before yield and after.
        gravity = MASS * G * (len(STIFFNESS) + 1 - n) / HEIGHT
        after_yield = (HARDENING * k - gravity) / (k - gravity)
        strength = (1 - HARDENING) * k * YIELD_DRIFT * HEIGHT
        ops.element("elastomericBearingPlasticity", n, n - 1, n, k - gravity, strength, after_yield, 0.0, 1.0, *others)


def analyse(folder, motion, omega):
    """The cells of the motion's row in responses.csv. `omega` is the first mode's, in rad/s."""
    if motion["unit"] != "cm/s^2" or "file_H2" not in motion:
        sys.exit("This model needs --format opensees, and a ground-motion model with two horizontals.")
    build()
    ops.rayleigh(1.6 * DAMPING * omega, 0.0, 0.4 * DAMPING / omega, 0.0)  # as given at 1 and 4 times omega
    dt, files = float(motion["dt_s"]), [folder / motion["file_H1"], folder / motion["file_H2"]]
    for direction, file in enumerate(files, start=1):
        ops.timeSeries("Path", direction, "-dt", dt, "-filePath", str(file), "-factor", 0.01)  # from cm/s^2
        ops.pattern("UniformExcitation", direction, direction, "-accel", direction)
    ops.wipeAnalysis()
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("FullGeneral")
    ops.test("NormUnbalance", 1e-4, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    ground = 0.01 * np.column_stack([np.loadtxt(file) for file in files])[1:]
    # Stop 3 s after all but a thousandth of the motion's energy has come.
    energy = np.cumsum((ground**2).sum(axis=1))
    ground = ground[: np.searchsorted(energy, 0.999 * energy[-1]) + round(3 / dt)]
    moved, relative = [], []
    for step in range(len(ground)):
        if ops.analyze(1, dt) != 0:
            return {}  # blank cells: `gmgm demands` will ask what they mean
        moved.append([ops.nodeDisp(floor)[:2] for floor in STIFFNESS])
        relative.append([ops.nodeAccel(floor)[:2] for floor in STIFFNESS])
        if step % 100 == 0 and abs(drift_ratios(moved[-1:])).max() > COLLAPSE_DRIFT:
            break
    drifts = drift_ratios(moved)
    if (worst := np.linalg.norm(drifts, axis=-1).max()) > COLLAPSE_DRIFT:
        return {"collapse": 1}
    absolute = (np.pad(relative, ((0, 0), (1, 0), (0, 0))) + ground[:, None]) / G
    peaks = [worst, *abs(drifts).max(axis=0).ravel(), *abs(absolute).max(axis=0).ravel()]
    return {"collapse": 0} | {name: f"{peak:.5g}" for name, peak in zip(RESPONSES, peaks, strict=True)}


def drift_ratios(moved):
    """(steps, storeys, directions), from the floors' displacements."""
    return np.diff(moved, axis=1, prepend=0) / HEIGHT


def main(folder, table):
    build()
    omega = np.sqrt(ops.eigen(2)[0])  # only once: on twin modes the solver now and then fails from a later random start
    print(f"The first period is {2 * np.pi / omega:.2f} s.")
    motions = list(csv.DictReader((folder / "manifest.csv").read_text(encoding="utf-8").splitlines()))
    done = {row["motion"] for row in csv.DictReader(table.read_text().splitlines())} if table.exists() else set()
    with table.open("a", newline="", buffering=1) as stream:
        writer = csv.DictWriter(stream, ["motion", "collapse", *RESPONSES])
        if stream.tell() == 0:
            writer.writeheader()
        for count, motion in enumerate(motions, start=1):
            if motion["motion"] not in done:
                writer.writerow({"motion": motion["motion"]} | analyse(folder, motion, omega))
                if count % 20 == 0:
                    print(f"{count} of {len(motions)}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
