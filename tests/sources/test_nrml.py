"""What the reader refuses, what it lets be, and files that mean harm."""

import random
import re
import shutil
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from source_cases import (
    CASES,
    GR,
    HERE,
    INVENTED,
    area,
    branch_set,
    entry_of,
    fault,
    load,
    nrml,
    point,
    sites_of,
    typed_at,
    write,
    write_tree,
)

from gmgm.errors import InputError
from gmgm.sources import Site, Source, SourceFile, SourceModel
from gmgm.sources.nrml import document, sources

FAR = Site(lon=16, lat=45, vs30=400)
FAULT = fault([(10, 45), (10, 45.3)])
LISTED = '<incrementalMFD minMag="4.95" binWidth="0.1"><occurRates>0.4 0.02 0.01</occurRates></incrementalMFD>'
ONE_FILE = branch_set("sourceModel", ("m", "m.xml", 1))


def curved(*between):
    """A complex fault from 1 to 15 km deep. Each edge between is its first and last latitude, and its depth."""
    tags = ["faultTopEdge", *["intermediateEdge"] * len(between), "faultBottomEdge"]
    edges = "".join(
        f"<{tag}><gml:LineString><gml:posList>{10 + z / 100} {first} {z} {10 + z / 100} {last} {z}</gml:posList>"
        f"</gml:LineString></{tag}>"
        for tag, (first, last, z) in zip(tags, [(45, 45.3, 1), *between, (45, 45.3, 15)], strict=True)
    )
    return re.sub(r"(?s)(<simpleFaultGeometry>).*(</simpleFaultGeometry>)", rf"\1{edges}\2", FAULT).replace(
        "simpleFault", "complexFault"
    )


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (FAULT.replace("simpleFaultSource", "kiteFaultSource"), "kiteFaultSource"),
        (point().replace("WC1994", "Somerville1999"), "Somerville1999"),
        (point(mfd='<taperedGutenbergRichterMFD aValue="3"/>'), "taperedGutenbergRichterMFD"),
        (point(mfd=GR.replace('aValue="3.0"', 'slipRate="3"')), "slipRate"),
        (point().replace("ruptAspectRatio", "aspectRatioFunction"), "aspectRatioFunction"),
        (point().replace('depth="8"', 'depth="8" fixedDipFrac="0.6"'), "fixedDipFrac"),
        (FAULT.replace("<rake>", "<hypoList/><rake>"), "hypoList"),
        (point().replace("<magScaleRel>", '<magScaleRel sigma="0.2">'), "sigma"),
        (point(more='scaling_rate="2"'), "scaling_rate"),
        (area([(9, 44), (11, 44), (11, 46)]).replace("</gml:Polygon>", "<gml:interior/></gml:Polygon>"), "interior"),
        (area([(9, 44), (11, 46), (11, 44), (9, 46.5)]), "crosses itself"),
        (fault([(10, 45), (10.2, 45.3), (10.2, 45), (10, 45.3)]), "crosses itself"),
        (fault([(10, 45), (10, 45)]), "2 to 5,000 different"),
        (curved((45.3, 45, 8)), "opposite directions"),
        (curved((45, 45.3, 10), (45, 45.3, 5)), "from the top down"),
        (point(mfd=GR + GR), "twice"),
        (point(mfd=""), "no <truncGutenbergRichterMFD>"),
        (point(mfd=GR.replace("7.0", "4.5")), "maxMag above minMag"),
        (point(mfd=GR.replace("3.0", "nan")), "aValue .* is 'nan'"),
        (point(mfd=LISTED.replace("0.02", "-0.02")), "occurRates> is '-0.02'"),
        (point(mfd=LISTED.replace("0.02", "0,02")), "occurRates> is '0,02'"),
        (point().replace('probability="1" depth', 'probability="0.9" depth'), "sum to 0.9"),
        (point().replace('depth="8"', 'depth="30"'), "depth of <hypoDepth> is '30'. Give a number from 0 to 15"),
        (FAULT.replace("<dip>45", "<dip>0"), "<dip> is '0'"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name_but_only_within_range(source, words, tmp_path):
    model = load(write(tmp_path / "m.xml", source, point("sound", 16, 45)))
    with pytest.raises(InputError, match=rf"m\.xml: .*'[PFA]' \(Crust\).*{words}"):
        model.at(HERE)
    assert [source.name for source in model.at(FAR).sources] == ["sound"]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ('<multiFaultSource id="M"><multiPlanesRupture/></multiFaultSource>', "multiFaultSource"),
        ('<nonParametricSeismicSource id="N"/>', "HDF5"),
        (point(lon=45, lat=100), "longitude, latitude"),
    ],
)
def test_a_source_that_does_not_say_where_it_is_stops_any_site_that_keeps_its_region(source, words, tmp_path):
    file = write(tmp_path / "m.xml", source, point("sound", 16, 45, more='tectonicRegion="Other"'))
    with pytest.raises(InputError, match=words):
        load(file).at(FAR)
    (left,) = load(file, ["Other"]).at(FAR).left_out
    assert (left.region, left.sources, left.annual_rate) == ("Crust", 1, None)


@pytest.mark.parametrize(
    "group",
    [
        'cluster="true"',
        'rup_interdep="mutex"',
        'grp_probability="0.5"',
        'tom="X"',
        'src_interdep="mutex" srcs_weights="0.5 0.5"',
    ],
)
def test_a_group_that_cannot_be_used_is_refused_by_name(group, tmp_path):
    with pytest.raises(InputError, match=re.findall(r"(\w+)=", group)[-1]):
        load(write(tmp_path / "m.xml", point(), group=group)).at(HERE)


def test_probabilities_are_not_carried_to_another_period():
    with pytest.raises(InputError, match="Set years = 50"):
        load(entry_of("09-nonparametric"), years=30).at(sites_of("09-nonparametric")[0])


@pytest.mark.parametrize(
    ("regions", "words"),
    [(None, r'regions is missing.*"Volcanic"'), ("Volcano", "nearest valid choice is 'Volcanic'")],
)
def test_the_user_says_which_regions_to_keep(regions, words):
    with pytest.raises(InputError, match=words):
        SourceModel.load([], SourceFile(file="source_model.xml", regions=regions), CASES / "12-mixed-regions", 50)


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        ([branch_set("gmpeModel", ("a", "BooreEtAl2014", 1))], "gmpeModel"),
        ([ONE_FILE, branch_set("extendModel", ("a", "m.xml", 1))], "names a file twice"),
        (
            [ONE_FILE, branch_set("areaSourceGeometryAbsolute", ("a", "<x/>", 1))],
            "tree.xml.*areaSourceGeometryAbsolute",
        ),
        ([ONE_FILE, branch_set("simpleFaultDipRelative", ("a", "5", 1))], "simpleFaultDipRelative"),
        ([ONE_FILE, branch_set("bGRRelative", ("a", "0.1", 1), more='applyToSourceType="point"')], "applyToSourceType"),
        ([ONE_FILE, branch_set("bGRRelative", ("a", "0.1", 1))], "'listed'.*applyToSources"),
        ([ONE_FILE, branch_set("bGRRelative", ("a", "0.1", 1), more='applyToSources="Q"')], "no source 'Q'"),
        (
            [ONE_FILE, branch_set("bGRRelative", ("a", "0.1", 1), more='applyToBranches="x"')],
            "no earlier branch is 'x'",
        ),
        (
            [ONE_FILE, *[branch_set("bGRRelative", ("m", "0.1", 1), more='applyToBranches="m"')] * 2],
            "'m' is in several earlier sets",
        ),
        ([ONE_FILE, branch_set("maxMagGRRelative", ("a", "-3", 1))], "after maxMagGRRelative -3"),
        ([ONE_FILE, branch_set("abGRAbsolute", ("a", "3", 1))], "Give 2"),
        ([ONE_FILE, branch_set("bGRRelative", ("a", "0", 0.5), ("b", "0.1", 0.4))], "sum to 0.9"),
        ([ONE_FILE, *[branch_set("bGRRelative", ("a", "0", 0.5), ("b", "0.1", 0.5))] * 40], "1,024 paths"),
        ([branch_set("sourceModel", ("m", "m.xml ./m.xml", 1))], "twice"),
        ([branch_set("sourceModel", ("m", "absent.xml", 1))], "absent.xml is not a file"),
        ([branch_set("sourceModel", ("m", "tree.xml", 1))], "logicTree"),
    ],
)
def test_a_tree_that_cannot_be_used_is_refused(sets, words, tmp_path):
    write(tmp_path / "m.xml", point(), point("listed", mfd=LISTED))
    with pytest.raises(InputError, match=words):
        load(write_tree(tmp_path / "tree.xml", *sets)).at(HERE)


@pytest.mark.parametrize("name", ["../m.xml", "..\\m.xml", "{}/m.xml", "link.xml"])
def test_a_tree_reads_nothing_outside_its_folder(name, tmp_path):
    (folder := tmp_path / "model").mkdir()
    (folder / "link.xml").symlink_to(write(tmp_path / "m.xml", point()))
    with pytest.raises(InputError, match="outside the tree's folder"):
        load(write_tree(folder / "tree.xml", branch_set("sourceModel", ("m", name.format(tmp_path), 1))))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("entity", ['SYSTEM "secret.txt"', '"ha ha"'])
def test_entities_are_never_read(entity, encoding, tmp_path):
    file = write(tmp_path / "m.xml", point().replace("WC1994", "&e;"))
    file.write_text(f"<!-- {' ' * 100_000} --><!DOCTYPE nrml [<!ENTITY e {entity}>]>{file.read_text()}", encoding)
    with pytest.raises(InputError, match="DOCTYPE"):
        load(file)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "not valid XML"),
        ("lon,lat\n1,2", "not valid XML"),
        ('<?xml version="1.0" encoding="shift_jis"?><nrml/>', "UTF-8"),
        ("<html/>", "not NRML"),
        (nrml("<sourceModel/>").replace("0.5", "0.3"), "NRML 0.3"),
        (nrml("<sourceModel/>"), "no sources"),
        (nrml("<exposureModel/>"), "exposureModel"),
        (nrml("<sourceModel>" + "<a>" * 10_000), "deep"),
        (nrml(f"<sourceModel>{point()}")[:-7], "not valid XML"),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_source_model_is_refused(text, words, tmp_path):
    (file := tmp_path / "m.xml").write_text(text)
    with pytest.raises(InputError, match=rf"m\.xml.*{words}"):
        load(file)


def test_the_limits_on_size_hold(tmp_path, monkeypatch):
    with (huge := tmp_path / "huge.xml").open("wb") as file:
        file.truncate(document.MOST_BYTES + 1)
    with pytest.raises(InputError, match="500 MB"):
        load(huge)
    monkeypatch.setattr(document, "MOST_ELEMENTS", 40)
    assert len(load(write(tmp_path / "m.xml", *map(point, "abcdefgh"))).at(HERE).sources) == 8  # each is let go
    with pytest.raises(InputError, match="over 40 in one source"):
        load(write(tmp_path / "m.xml", point(mfd="<a/>" * 40)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_encodings_line_ends_and_prefixes_change_nothing(encoding, tmp_path):
    plain = write(tmp_path / "plain.xml", point("Köln"), FAULT)
    text = (
        re.sub(r"<(/?)(?!gml)(\w)", r"<\1n:\2", plain.read_text()).replace("xmlns=", "xmlns:n=").replace("><", ">\r\n<")
    )
    (other := tmp_path / "other.xml").write_text(
        f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>{text}', encoding
    )
    ours, theirs = (load(file).at(HERE) for file in (plain, other))
    assert theirs.sources[0].name == "Köln"
    np.testing.assert_array_equal(ours.expected(0), theirs.expected(0))


def test_rates_below_min_mw_and_beyond_the_distance_are_dropped(tmp_path):
    file = write(
        tmp_path / "m.xml", point(mfd=GR.replace("7.0", "6.87")), point("listed", mfd=LISTED), point("far", 13)
    )

    def rates(**limits):
        return load(file, years=1, **limits).at(HERE).processes(0).expected

    np.testing.assert_allclose(rates(), [10**-2 - 10**-3.87, 0.03])
    np.testing.assert_allclose(rates(min_mw=5.12, max_distance_km=300), [10**-2.12 - 10**-3.87, 0.01, 10**-2.12 - 1e-4])


@pytest.mark.parametrize("b", [1.0, 1.4, 1.5])
def test_relative_changes_keep_the_moment_rate(b, tmp_path):
    write(tmp_path / "m.xml", point(mfd=GR.replace('"1.0"', f'"{b}"')))
    sets = [branch_set(kind, ("same", 0, 0.5), ("more", 0.1, 0.5)) for kind in ("bGRRelative", "maxMagGRRelative")]
    at = load(write_tree(tmp_path / "tree.xml", ONE_FILE, *sets)).at(HERE)
    assert len({at.expected(path).sum().round(9) for path in range(4)}) == 4
    moments = [at.expected(path) @ 10 ** (1.5 * at.ruptures.mw) for path in range(4)]
    np.testing.assert_allclose(moments, moments[0], rtol=5e-4)


def test_many_points_are_one_source_with_the_same_hazard(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    mfds = [GR.replace("7.0", f"{rng.uniform(6, 7.5):.2f}") for _ in range(110)] + [LISTED] * 10
    points = [
        point(k, *rng.normal([10, 45], 0.8), mfd, f'name="{k}"').replace('"30"', f'"{k}"') for k, mfd in enumerate(mfds)
    ]
    change = branch_set("bGRRelative", ("a", 0, 0.5), ("b", 0.2, 0.5), more='applyToSources="7"')
    sums = []
    for limit in 100, 1000:
        monkeypatch.setattr(sources, "MOST_SEPARATE_POINTS", limit)
        write(tmp_path / "m.xml", *points, model=f'name="{limit}"')
        at = load(write_tree(tmp_path / "tree.xml", ONE_FILE, change)).at(HERE)
        sums.append([at.expected(k) @ (10**at.ruptures.mw / (at.ruptures.rrup + 8) ** 3) for k in (0, 1)])
        assert len(at.sources) > 100 if limit == 1000 else [s.name for s in at.sources] == ["7", "points of Crust"]
    np.testing.assert_allclose(*sums, rtol=1e-3)


def test_a_grid_with_an_unknown_relation_is_refused_or_left_out_as_one(tmp_path):
    grid = [point(k, more='tectonicRegion="Slab"').replace("WC1994", "Somerville1999") for k in range(101)]
    file = write(tmp_path / "m.xml", point(), *grid)
    with pytest.raises(InputError, match=r"points of Slab.*Somerville1999"):
        load(file).at(HERE)
    assert load(file, ["Crust"]).at(HERE).left_out[0].annual_rate == pytest.approx(101 * (10**-2 - 10**-4))


def test_typed_branches_cross_the_tree_and_a_copy_of_the_files_is_the_same_model(tmp_path):
    def typed(rate):
        where, size = {"kind": "distance", "rrup_km": 20}, {"kind": "fixed", "mw": 6}
        return {
            "name": "Z",
            "geometry": where,
            "magnitudes": size,
            "occurrence": {"kind": "poisson", "annual_rate": rate},
        }

    branches, site = (
        [("low", 0.25, [Source(**typed(0.1))]), ("high", 0.75, [Source(**typed(0.2))])],
        sites_of("11-logic-tree")[0],
    )
    alone, both = load(entry_of("11-logic-tree")), load(entry_of("11-logic-tree"), typed=branches)
    assert (both.paths[19].name, both.paths[19].weight) == (f"high+{alone.paths[3].name}", 0.75 * alone.paths[3].weight)
    assert [source.name for source in both.at(site).sources][:2] == ["Z", "Z (2)"]
    np.testing.assert_allclose(
        both.at(site).expected(19), np.r_[typed_at(site, typed(0.2)).expected(0), alone.at(site).expected(3)]
    )
    for name, path in alone.files.items():
        shutil.copyfile(path, tmp_path / name)
    assert load(tmp_path / "logic_tree.xml").checksum == alone.checksum
    (tmp_path / "faults.xml").write_text((tmp_path / "faults.xml").read_text() + " ")
    assert load(tmp_path / "logic_tree.xml").checksum != alone.checksum


def mutate(root, rng):
    odd = ["", "0", "-1", "1", "90", "180", "1e-300", "1e308", "nan", "inf", "x", "0.5", "9.9", "1 1", "../x", "mutex"]
    parent = rng.choice([element for element in root.iter() if len(element)])
    element, move = rng.choice(list(parent)), rng.random()
    if move < 0.1:
        parent.remove(element)
    elif move < 0.2:
        parent.append(element)
    elif move < 0.25:
        element.tag = rng.choice(list(root.iter())).tag
    elif words := (element.text or "").split():
        k = rng.randrange(len(words))
        words[k : k + 1] = rng.choice([[rng.choice(odd)], [rng.choice(words)], words[k : k + 1] * 2])
        element.text = " ".join(words)
    elif element.attrib:
        element.set(rng.choice(list(element.attrib)), rng.choice(odd))


def fuzz(case, rounds, folder):
    rng, outcomes = random.Random(case), set()
    for _ in range(rounds):
        files = [shutil.copyfile(file, folder / file.name) for file in sorted((CASES / case).glob("*.xml"))]
        root = ElementTree.parse(file := rng.choice(files)).getroot()
        mutate(root, rng)
        data = bytearray(ElementTree.tostring(root))
        if rng.random() < 0.1:
            data[rng.randrange(len(data))] = rng.randrange(256)
        file.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                at = load(folder / entry_of(case).name, mw_step=0.5).at(sites_of(case)[2])
            except InputError as error:
                assert str(folder) in str(error)
                outcomes.add("refused")
                continue
            assert all(np.isfinite(column).all() for column in vars(at.ruptures).values()), data
            assert (at.mean_expected >= 0).all() and 0 <= at.processes(0).poe(at.processes(0).expected)[0] <= 1
            outcomes.add("read")
    assert outcomes == {"refused", "read"}


@pytest.mark.parametrize("case", INVENTED)
@pytest.mark.parametrize("rounds", [25, pytest.param(300, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_finite_ruptures_or_a_clear_error(case, rounds, tmp_path):
    fuzz(case, rounds, tmp_path)
