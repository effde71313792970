import pytest

from gmgm.errors import InputError
from gmgm.gmm import default_region, get_gmm

IN_JAPAN = {
    "Tokyo": (139.69, 35.69),
    "Cape Soya": (141.94, 45.52),
    "Rebun": (141.03, 45.44),
    "Nemuro": (145.82, 43.39),
    "Shiretoko": (145.33, 44.34),
    "Okushiri": (139.45, 42.15),
    "Sado": (138.35, 38.1),
    "Wajima": (136.9, 37.39),
    "Oki": (133.3, 36.25),
    "Tsushima, north": (129.45, 34.7),
    "Tsushima, south": (129.18, 34.11),
    "Goto": (128.62, 32.65),
    "Naha": (127.68, 26.21),
    "Yonaguni": (122.94, 24.45),
    "Hateruma": (123.78, 24.05),
    "Chichijima": (142.2, 27.09),
}
ELSEWHERE = {
    "Busan": (129.08, 35.1),
    "Geoje": (128.7, 34.78),
    "Pohang": (129.57, 36.07),
    "Ulleung": (130.9, 37.5),
    "Jeju": (126.93, 33.46),
    "Vladivostok": (131.89, 43.12),
    "Terney": (136.61, 45.05),
    "Cape Crillon, Sakhalin": (142.08, 45.9),
    "Yilan, Taiwan": (121.99, 25.01),
    "Hualien, Taiwan": (121.6, 23.99),
    "Shanghai": (121.47, 31.23),
    "Guam": (144.75, 13.47),
    "Adelaide": (138.6, -34.93),
    "San Francisco": (-122.42, 37.77),
    "Tokyo with the wrong sign": (-139.69, 35.69),
}


@pytest.mark.parametrize("name", ["ASK14", "bssa14"])
def test_the_default_region_follows_the_site(name):
    assert [place for place, at in IN_JAPAN.items() if default_region(name, *at) != "japan"] == []
    assert [place for place, at in ELSEWHERE.items() if default_region(name, *at) != "global"] == []
    assert default_region(name, None, None) == "japan"


@pytest.mark.parametrize(("name", "region"), [("MF13", "japan"), ("CB14", "global"), ("CY14", "global")])
def test_the_other_defaults_hold_everywhere(name, region):
    assert {default_region(name, *at) for at in [(None, None), IN_JAPAN["Tokyo"], ELSEWHERE["Busan"]]} == {region}


def test_a_label_names_the_region():
    assert [get_gmm("ask14").label, get_gmm("CY14", " Global").label] == ["ASK14 (Japan)", "CY14 (global)"]


def test_a_crustal_gmm_refuses_another_setting():
    assert get_gmm("CY14").tectonics == get_gmm("CY14", tectonics="Crustal").tectonics == "crustal"
    with pytest.raises(InputError, match="CY14 has no equations for tectonics 'interface'"):
        get_gmm("CY14", tectonics="interface")
