import re
import tomllib

import pytest
from hazard_cases import AREA, FAULT, ROOT, Lognormal, job, run
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgm.errors import InputError
from gmgm.files.settings import read_toml
from gmgm.hazard.job.gmms import check_gmms
from gmgm.hazard.job.settings import parse_job
from gmgm.hazard.run import plan_tree
from gmgm.hazard.sampling.limits import check_sampling

PLANE = {"kind": "fault", "trace": [[0, 0], [0, 1]], "dip_deg": 60, "top_km": 0, "bottom_km": 15}
BOW_TIE = {"kind": "polygon", "points": [[0, 0], [1, 1], [1, 0], [0, 1]], "depth_km": 5}
HUT = {"mass_t": [50], "stiffness_kn_m": [30_000], "height_m": [4]}
BSSA14 = [{"model": "BSSA14"}]


def source(**changes):
    return {"sources": [AREA | changes]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"branches": [{"model": "test", "weight": 0.6}, BSSA14[0] | {"weight": 0.2}]},
            r"branches.*0\.8.*0\.75, 0\.25",
        ),
        ({"branches": [{"model": "BSSA41"}]}, r"branches\[1\]\.model.*'BSSA14'"),
        ({"branches": [{"model": "cs-gmgm@pretraned"}]}, r"branches\[1\]\.model.*'cs-gmgm@pretrained'"),
        ({"branches": [{"model": "CY14", "region": "japn"}]}, r"branches\[1\]\.region.*'japan'"),
        ({"branches": [{"model": "test"}, {"model": "test"}]}, "'test' is taken"),
        ({"compare": ["CY41"]}, r"compare\[1\].*'CY14'"),
        ({"yeras": 50}, "'yeras'.*'years'"),
        ({"site": {"vs30": 3.56}}, r"site\.vs30.*50"),
        ({"years": True}, "years.*number"),
        ({"format_version": 5}, "Upgrade gmgm"),
        ({"sampling": {"method": "importence"}}, "sampling.*'importance'"),
        ({"sampling": {}}, "sampling: nothing says when to stop"),
        ({"sampling": {"cycles": 10**9}}, r"sampling\.cycles.*2,000,000"),
        ({"sampling": {"target_cov": 0.1, "target_poe": 0.1}, "sources": [FAULT]}, r"target_poe.*0\.0364"),
        (source(occurrence={"kind": "poisson", "annual_rate": -1}), r"sources\[1\]\.occurrence\.annual_rate.*above 0"),
        (source(occurrence={"kind": "poison"}), r"sources\[1\]\.occurrence.*'poisson'"),
        (source(magnitudes=AREA["magnitudes"] | {"max": 5}), r"sources\[1\]\.magnitudes.*more than min"),
        (source(geometry=PLANE), "needs geometry.ruptures"),
        (source(geometry=PLANE | {"ruptures": "whole"}), "lon and a lat"),
        (source(geometry=BOW_TIE), "crosses itself"),
        (source(name="all"), "'all' is taken"),
        ({"branches": BSSA14, "measures": {"SA(20)": []}}, r"measures: SA\(20\.0\).*'SA\(10\.0\)'"),
        ({"branches": BSSA14, "spectra": {"periods": [12]}}, r"spectra\.periods.*'SA\(10\.0\)'"),
        ({"branches": [{"model": "SM99"}], "measures": {"SA(1)": []}}, "SM99 does not predict"),
        ({"branches": BSSA14, "building": HUT}, r"building: Drift\(1\).*no waveforms"),
        ({"site": {"vs30": 356, "lat": 38}}, "site: only one of lon and lat"),
        (source(geometry=AREA["geometry"] | {"lon": 140}), "geometry: only one of lon and lat"),
        ({"measures": {"PVG": []}}, "measures.*'PGV'"),
        ({"measures": {"PGV": [0, 10]}}, r"measures\.PGV.*above 0"),
        ({"measures": {"Drift(1)": []}}, r"Add a \[building\]"),
        ({"disaggregation": {"PGV": [10]}}, "disaggregation.*'PGA'"),
        ({"sources": []}, r"sources: there are none.*\[source_model\]"),
        ({"source_model": {"file": "a.xml"}}, "source model is on the map.*lon and a lat"),
        ({"max_distance_km": 10}, "no rupture is in range of the site"),
        ({"component": "RotD5"}, "component.*'RotD50'"),
        ({"component": "RotD50"}, "component: the model test has one component"),
        ({"measures": {"PGA:V": []}}, "PGA:V: the model test has no vertical"),
        ({"branches": BSSA14, "measures": {"PGA:V": []}}, "BSSA14 predicts RotD50, not V"),
        ({"branches": BSSA14, "component": "V"}, "BSSA14 predicts RotD50, not V"),
        ({"building": HUT, "component": "V"}, "component: a shear building needs a horizontal"),
        ({"branches": [{"model": "test", "members": 3}]}, r"branches\[1\]\.members: test has no ensemble"),
        ({"branches": [BSSA14[0] | {"members": 3}]}, r"branches\[1\]\.members: BSSA14 has no ensemble"),
        ({"branches": [{"model": "cs-gmgm@pretrained", "members": 3}]}, r"members.*stores no ensemble"),
        ({"branches": [{"model": "test", "serves": ["Crust"]}]}, r"`serves` names regions of a \[source_model\]"),
        ({"measures": {"PGV": {"g": [0.1]}}}, "'PGV' is no acceleration"),
        ({"measures": {"PGA": ["0.1 g"]}}, r"\{ g = \[0.1, 0.2\] \}"),
        ({"measures": {"PGA": {"g": [0]}}}, r"measures\.PGA.*above 0"),
        ({"source_branches": [{"name": "b", "changes": {"aera": {}}}]}, "source_branches.*'area'"),
    ],
)
def test_a_bad_job_stops_before_any_work(changes, words, tmp_path):
    with pytest.raises(InputError, match=f"job.toml.*{words}"):
        run(job(**changes), tmp_path / "out", test=Lognormal())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("file", sorted((ROOT / "hazard").glob("*.toml")), ids=lambda file: file.name)
def test_an_example_job_is_sound_and_survives_being_stored(file):
    parsed = parse_job(read_toml(file), file, beside=file.parent)
    check_gmms(parsed, file)
    check_sampling(plan_tree(parsed, file, file.parent), file)
    assert parse_job(parsed.model_dump(mode="json", exclude_none=True), file).model_dump() == parsed.model_dump()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "shift_jis"])
def test_encoding_line_ends_and_letter_case_do_not_matter(encoding, tmp_path):
    text = (ROOT / "hazard/example2.toml").read_text().replace("Yamagata-bonchi north", "山形盆地断層帯北部")
    shouted = text.replace("kind", "Kind").replace('"bpt"', '"BPT"').replace("[site]", "[SITE]").replace("PGV", "pgv")
    (tmp_path / "job.toml").write_bytes(shouted.replace("\n", "\r\n").encode(encoding))
    found, expected = parse_job(read_toml(tmp_path / "job.toml"), ""), parse_job(tomllib.loads(text), "")
    assert (found.sources, found.sites, found.levels) == (expected.sources, expected.sites, expected.levels)


@pytest.mark.parametrize("line", ["years = 50,5", "SA(1.0) = [1]", "method = plain"])
def test_a_line_that_is_not_toml_is_quoted(line, tmp_path):
    (tmp_path / "job.toml").write_text(f"seed\u00a0= 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"line 2.*{re.escape(line)}"):
        read_toml(tmp_path / "job.toml")


def test_design_probabilities_keep_their_return_periods():
    assert parse_job(job(years=1), "").probabilities == pytest.approx([1 / 475, 1 / 2475], rel=0.002)


def places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


JUNK = st.recursive(
    st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from(["fixed", "bpt", "SA(1)", "PGV"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "mw", "name", "x"]), inner),
    max_leaves=4,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["building", "real-site"]), st.integers(0, 10**6), JUNK)
@pytest.mark.slow
def test_any_value_anywhere_is_taken_or_clearly_refused(name, where, junk):
    content = read_toml(ROOT / "hazard" / f"{name}.toml")
    every = list(places(content))
    holder, key = every[where % len(every)]
    holder[key] = junk
    try:
        parsed = parse_job(content, "job.toml")
        check_gmms(parsed, "job.toml")
        check_sampling(plan_tree(parsed, "job.toml", None), "job.toml")
    except InputError as error:
        assert str(error).startswith("job.toml")


@pytest.mark.parametrize(
    ("key", "entry"), [("measures", None), ("sites", {"vs30": 400}), ("branches", {"model": "CY14"})]
)
def test_a_job_of_absurd_size_is_refused_with_its_limit(key, entry):
    entries = [entry] * 100_000 if entry else {f"SA({0.01 + k * 1e-4:.4f})": [] for k in range(100_000)}
    with pytest.raises(InputError, match=f"{key} has 100,000 entries, and the limit is"):
        parse_job(job(**{key: entries}), "job.toml")
