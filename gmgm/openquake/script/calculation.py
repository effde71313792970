"""Get a classical calculation at one site: run the user's job, or open their finished calculation."""

import copy
import json
from pathlib import Path
from typing import Any

import numpy as np

_MODES = ("classical", "disaggregation", "preclassical", "event_based")
_SAME_SITE_KM, _SAME_GROUND_KM = 1.0, 5.0


class RefusalError(Exception):
    """Something that the user must change, in a sentence."""


def calculated(request: dict[str, Any], folder: Path, notes: list[str]) -> Any:
    """The datastore of a classical calculation of the job, at one site."""
    from openquake.baselib import parallel
    from openquake.calculators import base
    from openquake.commonlib import datastore, logs, readinput

    params = readinput.get_params(request["file"])
    if (mode := params.get("calculation_mode")) not in _MODES:
        raise RefusalError(f"Its calculation_mode is {mode}. Give a classical job, which has sources and their rates.")
    for key in ("postproc_func", "postproc_args", "hazard_calculation_id", "disagg_by_src", "poes_disagg", "tiling"):
        value = params.pop(key, None)
        if key == "poes_disagg" and value:
            params.setdefault("poes", value)
    if iml := params.pop("iml_disagg", None):
        levels = {
            name: f"logscale({level / 100}, {level * 10}, 25)"
            for name, level in json.loads(iml.replace("'", '"')).items()
        }
        params["intensity_measure_types_and_levels"] = "{" + ", ".join(f'"{k}": {v}' for k, v in levels.items()) + "}"
    if "intensity_measure_types_and_levels" not in params:
        raise RefusalError("It has no intensity_measure_types_and_levels, so it gives no hazard curves. Add them.")
    params |= {"calculation_mode": "classical", "max_sites_disagg": "10", "mean": "true", "export_dir": str(folder)}
    refuse_features(params["inputs"], params.get("site_labels"))
    place_site(params, request, folder, notes)

    start = parallel.Starmap.__init__

    def on_this_machine(self: Any, *args: Any, **kwargs: Any) -> None:  # it would listen on every network interface
        start(self, *args, **kwargs)
        self.receiver = self.receiver.replace("0.0.0.0", "127.0.0.1")

    parallel.Starmap.__init__ = on_this_machine
    logs.dbcmd("upgrade_db")
    try:
        calculator = base.run_calc(params)
    finally:
        parallel.Starmap.shutdown()
    calculator.datastore.close()
    return datastore.read(calculator.datastore.filename)


def refuse_features(inputs: dict[str, Any], site_labels: object) -> None:
    if "amplification" in inputs:
        raise RefusalError(
            "It has a site amplification (amplification_csv), which a rupture table cannot hold. Remove it."
        )
    if site_labels:
        raise RefusalError("It has site_labels, which give sites their own GMM trees. Keep the one tree of your site.")


def place_site(params: dict[str, Any], request: dict[str, Any], folder: Path, notes: list[str]) -> None:
    """Leave the job one site, with the ground that the user asked for."""
    from openquake.commonlib import readinput

    inputs, ground = params["inputs"], {key: value for key, value in request["ground"].items() if value is not None}
    oq = readinput.get_oqparam(copy.deepcopy(params))
    if (place := request["site"]) is None:
        sites = readinput.get_site_collection(oq)
        if sites is None or len(sites) != 1:
            raise RefusalError(several_sites(sites))
        if not ground:
            return
        place = float(sites.lons[0]), float(sites.lats[0])
    if "site_model" in inputs:
        model = readinput.get_site_model(oq)
        nearest, km = nearest_of(model, place)
        own = {name: model[name][nearest] for name in model.dtype.names if name != "custom_site_id"}
        if km > _SAME_GROUND_KM and "vs30" not in ground:
            raise RefusalError(f"Its site model has no point within {km:.0f} km of the site. Give the site's --vs30.")
        changed = km > _SAME_GROUND_KM or ground.get("vs30", own.get("vs30")) != own.get("vs30")
    else:
        changed = ground.get("vs30", oq.reference_vs30_value) != oq.reference_vs30_value
    if changed and (usual := {k: v for k, v in usual_depths(ground["vs30"]).items() if k not in ground}):
        ground |= usual
        told = " and ".join(f"{name} = {value:.3g} {'m' if name == 'z1pt0' else 'km'}" for name, value in usual.items())
        notes.append(
            f"The site's basin depths are taken as usual for its Vs30: {told}. Give --z1-m and --z2p5-km if you know "
            "them."
        )
    for key in ("region", "region_grid_spacing", "sites"):
        params.pop(key, None)
    for key in ("sites", "exposure"):
        inputs.pop(key, None)
    if "site_model" in inputs:
        own |= ground | {"lon": place[0], "lat": place[1]}
        cells = [value.decode() if isinstance(value, bytes) else str(value + 0) for value in own.values()]
        (folder / "site_model.csv").write_text(f"{','.join(own)}\n{','.join(cells)}\n")
        inputs["site_model"] = [str(folder / "site_model.csv")]
    else:
        keys = {"vs30": "vs30_value", "z1pt0": "depth_to_1pt0km_per_sec", "z2pt5": "depth_to_2pt5km_per_sec"}
        params |= {f"reference_{keys[name]}": str(value) for name, value in ground.items()}
        params["sites"] = f"{place[0]} {place[1]}"


def usual_depths(vs30: float) -> dict[str, float]:
    """California's, by Chiou and Youngs (2014) and by Campbell and Bozorgnia (2014)."""
    z1 = np.exp(-7.15 / 4 * np.log((vs30**4 + 571**4) / (1360**4 + 571**4)))
    return {"z1pt0": round(float(z1), 1), "z2pt5": round(float(np.exp(7.089 - 1.144 * np.log(vs30))), 3)}


def nearest_of(sites: Any, place: tuple[float, float]) -> tuple[int, float]:
    east = ((sites["lon"] - place[0] + 180) % 360 - 180) * np.cos(np.radians(place[1]))
    km = 111.2 * np.hypot(east, sites["lat"] - place[1])
    return int(km.argmin()), float(km.min())


def several_sites(sites: Any) -> str:
    if sites is None:
        return "It names no site. Give one with --site LON,LAT."
    return f"It has {len(sites):,} sites. Choose one, as in --site={sites.lons[0]:g},{sites.lats[0]:g}."


def finished(request: dict[str, Any], version: str) -> Any:
    from openquake.commonlib import datastore

    store = datastore.read(request["file"])
    made_by = str(store["/"].attrs.get("engine_version", version))
    if made_by.split(".")[:2] != version.split(".")[:2]:
        raise RefusalError(
            f"It was made by OpenQuake {made_by}, and this one is {version}. Give its job.ini, or that OpenQuake's "
            "--python."
        )
    oq = store["oqparam"]
    if oq.calculation_mode not in _MODES[:2]:
        raise RefusalError(
            f"Its calculation_mode is {oq.calculation_mode}. Give a classical calculation, or its job.ini."
        )
    refuse_features(oq.inputs, oq.site_labels)
    if "rup" not in store:
        raise RefusalError(
            "It did not store its ruptures, as happens with more sites than max_sites_disagg. Give its job.ini with "
            "--site."
        )
    return store


def site_of(store: Any, request: dict[str, Any]) -> Any:
    sites = store["sitecol"].complete
    if request["site"] is None and len(sites) > 1:
        raise RefusalError(several_sites(sites))
    number, km = nearest_of(sites.array, request["site"]) if request["site"] else (0, 0.0)
    site = sites.array[number]
    if km > _SAME_SITE_KM:
        raise RefusalError(f"Its nearest site is {km:.0f} km from that one. For another site, give its job.ini.")
    for name, value in request["ground"].items():
        if value is not None and name in sites.array.dtype.names and not np.isclose(site[name], value, 1e-3):
            raise RefusalError(f"It was calculated with a {name} of {site[name]:g}. For another, give its job.ini.")
    return site


def refuse_dependence(store: Any) -> None:
    """A table's ruptures occur independently."""
    from openquake.hazardlib.source_group import read_src_group

    for key in store["_csm"]:
        if "-" in key:  # a group that was split into blocks is one of independent sources
            continue
        group = read_src_group(store, key)
        kinds = {
            'mutually exclusive sources (src_interdep="mutex")': group.src_interdep == "mutex",
            'mutually exclusive ruptures (rup_interdep="mutex")': group.rup_interdep == "mutex",
            "a cluster of sources": group.cluster,
        }
        for kind in (kind for kind, present in kinds.items() if present):
            raise RefusalError(
                f"Its region '{group.trt}' has {kind}, which a rupture table cannot hold. gmgm's own [source_model] "
                "reads mutually exclusive sources."
            )
