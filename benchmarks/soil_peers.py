"""A soil column in pystrata and in OpenSeesPy. The tests of gmgm/soil use these too."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

G = 9.80665  # m/s^2
# Thickness in m, Vs in m/s, and the strain at which the modulus is halved
HYPERBOLIC_LAYERS = [(4, 140, 5e-4), (8, 170, 7e-4), (12, 220, 1e-3), (16, 300, 1.5e-3)]


def pystrata_surface(soil: dict[str, Any], trace: np.ndarray, dt: float, **iteration: float) -> np.ndarray:
    """The equivalent-linear surface motion, for a [soil] table of Darendeli's or Menq's soils and a trace in cm/s^2.

    The curves are pystrata's own. The sublayers are as thick as gmgm's, and each has the stress of its own depth.
    """
    import pystrata
    from pystrata import site

    strains, water_table = np.logspace(-7, -0.5, 80), soil.get("water_table_m", np.inf)
    layers, top, overburden = [], 0.0, 0.0
    for layer in soil["layers"]:
        parts = int(np.ceil(layer["thickness_m"] / layer["vs_mps"] / 0.005 - 1e-9))
        thickness, weight = layer["thickness_m"] / parts, layer["unit_weight_kn_m3"]
        for _ in range(parts):
            vertical = overburden + weight * thickness / 2 - G * max(top + thickness / 2 - water_table, 0)
            common = {"stress_mean": max(vertical * 2 / 3, 5), "strains": strains}
            if layer.get("curves") == "menq":
                kind = site.MenqSoilType(weight, layer["uniformity_coefficient"], layer["d50_mm"], **common)
            else:
                kind = site.DarendeliSoilType(weight, layer.get("plasticity_index", 0), layer.get("ocr", 1), **common)
            layers.append(site.Layer(kind, thickness, layer["vs_mps"]))
            top, overburden = top + thickness, overburden + weight * thickness
    layers.append(site.Layer(site.SoilType("rock", 22, None, 0.01), 0, soil["rock"]["vs_mps"]))
    profile = site.Profile(layers)

    motion = pystrata.motion.TimeSeriesMotion("", "", dt, trace / (100 * G))
    calculator = pystrata.propagation.EquivalentLinearCalculator(**iteration)
    base = profile.location(soil.get("input", "outcrop"), index=-1)
    calculator(motion, profile, base)
    transfer = calculator.calc_accel_tf(base, profile.location("outcrop", index=0))
    return 100 * G * motion.calc_time_series(transfer)[: len(trace)]


def hyperbolic_column() -> dict[str, Any]:
    """A [soil] table of `HYPERBOLIC_LAYERS`, with Masing's loops and no other damping."""
    strains = np.logspace(-7, -0.5, 131)
    tables = []
    for thickness, vs, reference in HYPERBOLIC_LAYERS:
        modulus = 1 / (1 + strains / reference)
        curves = {"strain_percent": list(100 * strains), "modulus": list(modulus), "damping_percent": [0] * 131}
        tables.append({"thickness_m": thickness, "vs_mps": vs, "unit_weight_kn_m3": 18, "curves": curves})
    return {"layers": tables, "rock": {"vs_mps": 760, "unit_weight_kn_m3": 22}, "masing": True}


def opensees_surface(trace: np.ndarray, dt: float, substeps: int, element_s: float) -> np.ndarray:
    """The surface motion of `hyperbolic_column` under an outcrop trace in cm/s^2.

    It is a chain of MultiLinear springs that a wave crosses in about `element_s`, stepped by Newmark's method.
    """
    import openseespy.opensees as ops
    from scipy.signal import resample

    density, strains = 18 / G, np.logspace(-6, -0.5, 56)
    elements = []
    for thickness, vs, reference in HYPERBOLIC_LAYERS:
        parts = round(thickness / vs / element_s)
        elements += [(thickness / parts, density * vs**2 * strains / (1 + strains / reference))] * parts
    thicknesses = np.array([thickness for thickness, _ in elements])
    masses = density * (np.append(thicknesses, 0) + np.append(0, thicknesses)) / 2
    base, ground = len(masses), len(masses) + 1

    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    for node, mass in enumerate(masses, 1):
        ops.node(node, 0.0, "-mass", float(mass))
    ops.node(ground, 0.0)
    ops.fix(ground, 1)
    for number, (thickness, stresses) in enumerate(elements, 1):
        ops.uniaxialMaterial("MultiLinear", number, *np.column_stack([thickness * strains, stresses]).ravel().tolist())
        ops.element("zeroLength", number, number + 1, number, "-mat", number, "-dir", 1)
    ops.uniaxialMaterial("Elastic", base, 0.0, 22 / G * 760)
    ops.element("zeroLength", base, ground, base, "-mat", base, "-dir", 1)

    fine = resample(trace.astype(float) / 100, substeps * len(trace))
    ops.timeSeries("Path", 1, "-dt", dt / substeps, "-values", *fine.tolist())
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandSPD")
    ops.test("NormDispIncr", 1e-9, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    with TemporaryDirectory() as scratch:
        file = Path(scratch, "surface.txt")
        ops.recorder("Node", "-file", str(file), "-timeSeries", 1, "-node", 1, "-dof", 1, "accel")
        if ops.analyze(len(fine) - 1, dt / substeps) != 0:
            raise RuntimeError("OpenSees did not converge")
        ops.wipe()
        return 100 * resample(np.append(0, np.loadtxt(file)), len(trace))
