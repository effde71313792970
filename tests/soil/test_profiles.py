"""Profiles as engineers keep them, and those that make no sense."""

import json

import numpy as np
import pandas as pd
import pytest

from gmgm import InputError
from gmgm.soil import Soil, read_soil
from gmgm.soil.warnings import column_warnings, overstrained_remedy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROCK = {"vs_mps": 760}
LAYER = {"thickness_m": 4, "vs_mps": 150, "unit_weight_kn_m3": 18}
CURVES = {"strain_percent": [0.001, 0.01, 0.1, 1], "modulus": [1, 0.8, 0.35, 0.06], "damping_percent": [1, 3, 11, 21]}


@pytest.fixture
def read(tmp_path):
    def call(text, **more):
        (tmp_path / "profile.csv").write_text(text, encoding="utf-8")
        table = {"layers": "profile.csv", "rock": ROCK, "defaults": {"unit_weight_kn_m3": 18}} | more
        return read_soil({key: value for key, value in table.items() if value is not None}, tmp_path)

    return call


@pytest.mark.parametrize(
    "text",
    [
        "thickness_m,vs_mps\n3.048,152.4\n6.096,304.8",
        "Borehole 7\n\nLayer;Thickness [m];Vs (m/s);Unit weight (kN/m³)\n1;3,048;152,4;18\n2;6,096;304,8;18",
        'Thickness (ft),Shear wave velocity (ft/s),Unit weight (pcf)\n10,500,114.6\n20,"1,000",114.6',
        "top_m\tbottom_m\tVs (km/s)\tDensity (kg/m3)\n0\t3.048\t0.1524\t1835.5\n3.048\t9.144\t0.3048\t1835.5",
        "From (ft),To (ft),Thickness (m),Vs (fps)\n0,10,3.048,500\n10,30,6.096,1000",
        "Depth to bottom (m),Vs (m/s),Density (g/cm3)\n3.048,152.4,1.8355\n9.144,304.8,1.8355",
        "depth_m,vs_mps\n0,152.4\n3.048,152.4\n3.048,304.8\n9.144,304.8",
        "depth_m,vs_mps\n0,152.4\n3.048,152.4\n3.048,304.8\n9.144,304.8\n9.144,760",
        "Depth (m),Vs (m/s)\n0,152.4\n3.048,304.8\n9.144,760",
        "depth_m,thk_m,vs_mps\n0,,152.4\n3.048,3.048,152.4\n9.144,6.096,304.8",
        "thickness_m,vs_mps\n3.048,152.4\n6.096,304.8\n0,760",
        "thickness_m,vs_mps\n3.048,152.4\n6.096,304.8\nHalf-space,760",
        "top_m,bottom_m,vs_mps\n0,3.048,152.4\n3.048,9.144,304.8\n9.144,,760",
    ],
)
def test_every_form_gives_the_same_profile(read, text):
    found = [(layer.thickness_m, layer.vs_mps, layer.unit_weight_kn_m3) for layer in read(text).layers]
    np.testing.assert_allclose(found, [(3.048, 152.4, 18), (6.096, 304.8, 18)], rtol=2e-4)


def test_a_workbook_with_its_own_curves_and_rock_needs_no_file_once_read(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/peat.csv").write_text("Strain (%),G/Gmax,Damping (%)\n0.001,1,2\n0.1,0.7,\n0.3,,9\n1,0.3,14")
    rows = {
        "Soil type": ["peat", "clay", "gravel", "granite"],
        "Thickness (ft)": [10, 10, 10, None],
        "Vs (m/s)": [80, 200, 400, 1500],
        "Unit weight (kcf)": [0.07, 0.11, 0.13, 0.16],
        "Curves": ["peat.csv", "Mine", "MENQ", None],
        "Su (psf)": [400, None, None, None],
    }
    pd.DataFrame(rows).to_excel(tmp_path / "site/log.xlsx", index=False)
    defaults = {"uniformity_coefficient": 10, "d50_mm": 5, "friction_angle_deg": 35, "plasticity_index": 20}
    soil = read_soil({"layers": "site/log.xlsx", "defaults": defaults, "curves": {"mine": CURVES}}, tmp_path)
    peat, clay, gravel = soil.layers
    assert (peat.name, peat.friction_angle_deg, peat.strength_kpa) == ("peat", None, pytest.approx(19.152, rel=1e-4))
    assert (peat.curves.strain_percent, peat.curves.damping_strain_percent) == ((0.001, 0.1, 1), (0.001, 0.3, 1))
    assert (clay.curves.modulus, clay.friction_angle_deg, gravel.d50_mm) == ((1, 0.8, 0.35, 0.06), 35, 5)
    assert (soil.rock.vs_mps, soil.rock.unit_weight_kn_m3) == (1500, pytest.approx(25.134, rel=1e-4))
    stored = json.loads(soil.model_dump_json())
    assert Soil.model_validate(stored) == soil == read_soil(stored)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("thickness_m,vs_mps\n3,150\n-2,200\n4,300", r"line 3 \(layer 2\): thickness_m is '-2'"),
        ("thickness_m,vs_mps\n3,150\n,200\n4,300", r"line 3 \(layer 2\) has no thickness"),
        ("thickness_m,vs_mps\n3,150\n2,\n4,300", r"line 3 \(layer 2\): vs_mps: is missing"),
        ("thickness_m,vs_mps\n3,0.15", r"\(layer 1\): vs_mps is '0.15', outside"),
        ("thickness_m,vs_mps\n3,150\n4,-999", r"\(layer 2\): vs_mps is '-999', a placeholder"),
        ("thickness_m,vs_mps,unit_weight_kn_m3\n3,150,18\n4,200,1.9", r"\(layer 2\): unit_weight_kn_m3"),
        ("thickness_m,vs_mps,unit_weight_kn_m3\n3,150,115", r"\(layer 1\): unit_weight_kn_m3.*Multiply pcf"),
        ("thickness_m,vs_mps,strength_kpa\n3,150,40000", r"\(layer 1\): strength_kpa is 40000, over a twentieth"),
        ("thickness_m,vs_mps,curves\n3,150,darendelli", r"\(layer 1\): curves = 'darendelli'.*'darendeli'"),
        ("thickness_m,vs_mps,curves\n3,150,menq", r"\(layer 1\): Menq's curves need"),
        ("top_m,bottom_m,vs_mps\n0,3,150\n4,9,200", r"\(layer 2\) starts at 4 m, but the layer above ends at 3 m"),
        ("top_m,bottom_m,vs_mps\n1,3,150", r"\(layer 1\) starts at 1 m, but the surface is at 0 m"),
        ("bottom_m,vs_mps\n5,150\n3,200\n9,300", r"\(layer 2\) ends at 3 m, and starts at 5 m"),
        ("top_m,bottom_m,thickness_m,vs_mps\n0,3,4,150", r"\(layer 1\) is 4 m thick, but lies from 0 to 3 m"),
        ("depth_m,vs_mps\n0,150\n3,150\n9,300", "may be the layers' tops or bottoms"),
        ("depth_m,vs_mps\n0,150\n3,160\n3,200\n9,200", "line 3 ends a step of a staircase"),
        ("thickness,vs_mps\n3,150", "'thickness' states no unit"),
        ("thickness_m,vs_mps,Su (bar)\n3,150,0.5", r"'Su \(bar\)' states no unit that is known"),
        ("thickness_m,Vp\n3,150", "no column 'vs_mps'"),
        ("thickness_m,Vs\n3,150", "'Vs' states no unit"),
        ("Thickness,Vs\nft,ft/s\n10,500", "with the unit in the same cell"),
        ("thickness_m,vs_mps,Su (kPa),Phi\n3,150,20,25", r"\(layer 1\) has both an undrained strength and a friction"),
        ("thickness_m,vs_mps,curves\n3,150,Vucetic-Dobry", r"not known\. Choose darendeli.*as a table"),
        ("Soil,thickness_m,vs_mps\nclay,3,150\nTotal / average,3,150", "line 3 sums up the layers"),
        ("thickness_m,vs_mps,Vs (ft/s)\n3,150,150", "two columns for vs_mps, and they disagree"),
        ("thickness_m,vs_mps\n3,150\n0,1200", "so it is the rock. Its vs_mps is 1200, but that of soil.rock is 760"),
        ("thickness_m,vs_mps\n300,300\n900,400", "over 2 s to reach the base of layer 2"),
        ("thickness_m,vs_mps\n" + "0.1,300\n" * 501, "at most 500"),
        ("Layer,thickness_m,vs_mps\n1,3,150\n2,5,250\nTotal,8,200", "line 4 sums up the layers"),
        ("thickness_m,vs_mps\n", "has 0 rows"),
    ],
)
def test_a_profile_that_makes_no_sense_is_refused_by_its_layer(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("thickness_m,vs_mps,SPT N,Vp (m/s)\n3,150,12,1500", r"not used: 'SPT N', 'Vp \(m/s\)'"),
        ("depth_m,vs_mps\n3,150\n9,300", "read as the layers' bottoms"),
        ("thickness_m,vs_mps,D50 (mm)\n3,150,0.3", r"\(layer 1\): d50_mm is not used"),
    ],
)
def test_nothing_is_dropped_or_assumed_in_silence(read, text, said):
    with pytest.warns(UserWarning, match=said):
        read(text)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"layers": [LAYER, LAYER | {"vs": 200}]}, "layer 2: unknown key 'vs'.*'vs_mps'"),
        ({"layers": [LAYER | {"name": "fill", "thickness_m": 0}]}, "layer 1 'fill': thickness_m"),
        ({"layers": [LAYER | {"curves": "linear"}]}, "layer 1: a linear layer needs damping_percent"),
        (
            {"layers": [LAYER | {"curves": CURVES | {"modulus": [100, 80, 35, 6]}}]},
            "layer 1: curves: modulus is G/Gmax",
        ),
        ({"layers": [LAYER | {"curves": CURVES | {"modulus": [1, 0.3, 0.5, 0.1]}}]}, "never rise"),
        ({"layers": [LAYER | {"curves": CURVES | {"damping_percent": [0.01, 0.03, 0.11, 0.21]}}]}, "as a ratio would"),
        ({"layers": [LAYER | {"curves": CURVES | {"strain_percent": [1e-5, 1e-4, 1e-3, 1e-2]}}]}, "true of no soil"),
        ({"layers": [LAYER | {"curves": CURVES | {"strain_percent": [0.001, 0.1, 1]}}]}, "4 values for 3 strains"),
        ({"layers": "absent.csv"}, "absent.csv cannot be read"),
        ({"layers": []}, "layers"),
        ({"rock": None}, "rock is missing"),
        ({"method": "eql"}, "method = 'eql' is not known"),
        ({"depths_m": [2, 5]}, "reaches 5 m, but the rock starts at 4 m"),
        ({"defaults": {"pi": 3}}, "defaults has the unknown key 'pi'"),
        ({"version": 2}, "version"),
        ({"profiles": [{"name": "a", "weight": 1, "layers": [LAYER]}]}, "either layers, or weighted"),
        ({"layers": None, "profiles": [{"name": "a", "weight": 0.7, "layers": [LAYER]}]}, "sum to 0.7"),
        ({"layers": None, "profiles": [{"name": "a", "weight": 1, "layers": [{}]}]}, r"profiles\[1\].layer 1"),
    ],
)
def test_a_table_that_makes_no_sense_is_refused(changes, said):
    with pytest.raises(InputError, match=said):
        read_soil({"layers": [LAYER], "rock": ROCK} | changes)


def test_profiles_share_their_depths_and_keep_their_own_rock():
    deep = {"name": "deep", "weight": 0.7, "layers": [LAYER] * 5, "water_table_m": 0}
    thin = {"name": "thin", "weight": 0.3, "layers": [LAYER] * 2, "rock": {"vs_mps": 1200}}
    soil = read_soil({"profiles": [deep, thin], "rock": ROCK, "water_table_m": 3})
    (_, _, first), (_, weight, second) = soil.alternatives()
    assert first.depths == second.depths == (1, 3, 5, 7)
    assert (weight, first.water_table_m, second.water_table_m) == (0.3, 0, 3)
    assert first.vs30 == pytest.approx(30 / (20 / 150 + 10 / 760))
    first.check_rock(800)
    with pytest.raises(InputError, match=r"of the profile 'thin' is 1200 m/s, but site\.vs30 is 760"):
        soil.check_rock(760)


def test_unusual_layers_are_named():
    layers = [LAYER | {"strength_kpa": 900}, LAYER | {"strength_kpa": 40}, LAYER | {"vs_mps": 1500}]
    found = {each.code: each for each in column_warnings(read_soil({"layers": layers, "rock": ROCK}))}
    assert "layer 1 is" in found["soil-strength"] and "layer 3 is" in found["soil-stiffer-than-rock"]
    assert "soil-dry" in found
    assert column_warnings(read_soil({"layers": layers[1:2], "rock": ROCK, "water_table_m": 9})) == []


def test_a_log_may_write_np_and_zeros_for_what_a_soil_lacks(read):
    rows = ["H (m),Vs (m/s),PI,cu (tsf),c' (kPa),Phi", "3,150,30,0.5,,0", "3,150,NP,0,,33", "3,150,5,,8,30"]
    soil = read("\n".join([*rows, "3,150,NP,,0,"]), defaults={"unit_weight_kn_m3": 18, "friction_angle_deg": 35})
    found = [(layer.plasticity_index, layer.strength_kpa, layer.friction_angle_deg) for layer in soil.layers]
    assert found == [(30, pytest.approx(47.88, rel=1e-4), None), (0, None, 33), (5, 8, 30), (0, None, 35)]


@pytest.mark.parametrize(
    ("field", "slip", "meant"),
    [("damping_percent", 0.05, 5), ("plasticity_index", 0.3, 30), ("mean_stress_kpa", 1, 101)],
)
def test_a_value_in_another_unit_is_named(field, slip, meant):
    layers = [LAYER | {field: meant}, LAYER | {field: slip}]
    (warning,) = column_warnings(read_soil({"layers": layers, "rock": ROCK, "water_table_m": 9}))
    assert f"layer 2 is given a {field} under" in warning


def test_a_layer_that_ends_before_the_method_does_is_blamed():
    def remedy(**fields):
        return overstrained_remedy(read_soil({"layers": [LAYER | fields], "rock": ROCK, "method": "equivalent-linear"}))

    assert "ends sooner, at 0.1%" in remedy(curves={key: values[:3] for key, values in CURVES.items()})
    assert "holds to only 0.1%" in remedy(curves="linear", damping_percent=2)
    assert remedy(curves=CURVES) == remedy()


def test_a_real_staircase_needs_only_its_heading(shared, read):
    lines = (shared / "soil/profiles/wellington_aotea_quay.txt").read_text().splitlines()
    soil = read("\n".join([*lines[:2], "Depth (meters)\tVs (meters/second)", *lines[3:]]), rock={"vs_mps": 2136})
    assert (len(soil.layers), soil.depth_to_rock_m, soil.layers[1].vs_mps) == (11, pytest.approx(150), 136)
