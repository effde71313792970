"""Choose one site. OpenQuake builds the sites of the job as it is, and then only what was asked for is changed."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from refusals import RefusalError

_SAME_PLACE_KM = 0.1  # coordinates are typed to three decimals or more
_SAME_CALCULATED_SITE_KM = 1.0
_SAME_GROUND_KM = 8.0  # as far as OpenQuake looks for a point of the site model
_LEFT_TO_GMM = -999  # in place of a basin depth, it lets each GMM take the depth from the Vs30
_REFERENCE_KEYS = {
    "vs30": "reference_vs30_value",
    "z1pt0": "reference_depth_to_1pt0km_per_sec",
    "z2pt5": "reference_depth_to_2pt5km_per_sec",
}
_OPTIONS = {"vs30": "--vs30", "z1pt0": "--z1-m", "z2pt5": "--z2p5-km"}
_DEPTH_UNITS = {"z1pt0": "m", "z1pt4": "m", "z2pt5": "km"}


class SiteChoice:
    """What --site, --vs30 and the basin depths ask of a job.

    Making one completes `params` where the job could not be read without what is asked. `one_of` then gives the site.
    """

    def __init__(self, params: dict[str, Any], request: dict[str, Any]) -> None:
        self.place = request["site"]
        self.ground = {name: value for name, value in request["ground"].items() if value is not None}
        self.warnings: list[tuple[str, str, float]] = []
        self.job_vs30: float | None = None

        inputs = params["inputs"]
        site_files = [*inputs.get("site_model", []), *([inputs["sites"]] if "sites" in inputs else [])]
        self._columns = _headings(site_files)
        if not (site_files or "exposure" in inputs or any(map(params.get, ("sites", "region", "region_constraint")))):
            if self.place is None:
                raise RefusalError("It names no site. Give one with --site LON,LAT.")
            params["sites"] = "{} {}".format(*self.place)
        self._lacked = [
            name for name in self.ground if name not in self._columns and _REFERENCE_KEYS[name] not in params
        ]
        for name in self._lacked:
            params[_REFERENCE_KEYS[name]] = str(self.ground[name])
        # This key is the job's own way to set the Vs30, and OpenQuake works the basin depths out from it.
        self._overriding = [float(value) for value in re.findall(r"[\d.eE+]+", params.get("override_vs30", ""))]
        if self._overriding and "vs30" in self.ground:
            params["override_vs30"] = str(self.ground["vs30"])

    def one_of(self, sites: Any, oq: Any) -> Any:
        """A site collection of the one site, from that of the whole job."""
        number, km = _choose(sites.array, self.place, self.ground.get("vs30"))
        chosen = object.__new__(type(sites))
        vars(chosen).update(vars(sites), array=sites.array[[number]])
        chosen.make_complete()
        if km > _SAME_PLACE_KM:
            self._borrow_ground(chosen.array, km, oq)
        if self.place is not None:
            chosen.array["lon"], chosen.array["lat"] = np.round(self.place, 5)

        if self._overriding:
            self.job_vs30 = self._overriding[0]
        elif "vs30" in chosen.array.dtype.names and "vs30" not in self._lacked and chosen.array["vs30"][0] > 0:
            self.job_vs30 = float(chosen.array["vs30"][0])
        for name, value in self.ground.items():
            chosen._set(name, value)
        self._warn_of_depths(chosen.array[0], oq.req_site_params)
        return chosen

    def _borrow_ground(self, site: np.ndarray, km: float, oq: Any) -> None:
        """A place that is not one of the job's takes the ground of the nearest point of the site model."""
        from openquake.commonlib import readinput

        if site["depth"][0] != 0:
            text = (
                f"The site's elevation, {-site['depth'][0]:g} km, is that of the job's nearest site, {km:.3g} km away. "
                "For another elevation, add the site to the job."
            )
            self.warnings.append(("site-borrowed", text, 1.1))
        names = [name for name in oq.req_site_params if name in self._columns and name not in ("lon", "lat", "depth")]
        if self._overriding or (oq.prefer_global_site_params and np.isfinite(oq.reference_vs30_value)):
            names = [name for name in names if name not in _REFERENCE_KEYS]
            if not self._overriding:
                names = [name for name in names if name != "vs30measured"]
        if "vs30" in names and "vs30measured" in self._columns and "vs30measured" not in names:
            names.append("vs30measured")
        if not names:
            return
        model = readinput.get_site_model(oq)
        distances = _distances_km(model, self.place)
        km = float(distances.min())
        for name in names:
            site[name] = model[name][distances.argmin()]
        if km > _SAME_GROUND_KM and "vs30" in names and "vs30" not in self.ground:
            raise RefusalError(f"Its site model has no point within {km:.0f} km of the site. Give the site's --vs30.")
        borrowed = [f"{name} = {_shown(site[name][0])}" for name in names if name not in self.ground]
        if borrowed and km > _SAME_PLACE_KM:
            text = (
                f"The site has {', '.join(borrowed)} from the nearest point of the job's site model, {km:.3g} km away. "
                "If its ground differs, add the site to that file."
            )
            self.warnings.append(("site-borrowed", text, 1.3 if km > _SAME_GROUND_KM else 1.05))

    def _warn_of_depths(self, site: Any, needed: list[str]) -> None:
        for name in self.ground:
            if name in _DEPTH_UNITS and name not in needed:
                text = f"{_OPTIONS[name]} has no effect, since none of the job's GMMs takes {name}."
                self.warnings.append(("basin-depth-unused", text, 1.05))
        vs30 = self.ground.get("vs30")
        if vs30 is None or self.job_vs30 is None or self._overriding or np.isclose(vs30, self.job_vs30, 0.01):
            return
        kept = [
            f"{name} = {site[name]:g} {unit}"
            for name, unit in _DEPTH_UNITS.items()
            if name in needed and name not in self.ground and site[name] != _LEFT_TO_GMM
        ]
        if kept:
            text = (
                f"The site has a Vs30 of {vs30:g} m/s, but keeps the basin depths that the job has for "
                f"{self.job_vs30:g} m/s: {' and '.join(kept)}. Give the site's own with --z1-m and --z2p5-km, or "
                f"give {_LEFT_TO_GMM} to leave them to the GMMs."
            )
            self.warnings.append(("basin-depth-kept", text, 1.2))


def stored_site(store: Any, request: dict[str, Any]) -> Any:
    """The site of a calculation that is asked for, which must have the ground that is asked for."""
    sites = store["sitecol"].complete.array
    number, km = _choose(sites, request["site"], request["ground"]["vs30"])
    if km > _SAME_CALCULATED_SITE_KM:
        raise RefusalError(f"Its nearest site is {km:.0f} km from that one. For another site, give its job.ini.")
    site = sites[number]
    for name, value in request["ground"].items():
        if value is not None and name in sites.dtype.names and abs(site[name] - value) > 1e-3 * abs(value):
            raise RefusalError(f"It was calculated with a {name} of {site[name]:g}. For another, give its job.ini.")
    return site


def _choose(sites: np.ndarray, place: list[float] | None, vs30: float | None) -> tuple[int, float]:
    """The position of the site that is nearest to the place, and its distance in km."""
    first = [float(sites["lon"][0]), float(sites["lat"][0])]
    distances = _distances_km(sites, place or first)
    if place is None and distances.max() > 0:
        raise RefusalError(f"It has {len(sites):,} sites. Choose one, as in --site={first[0]:.8g},{first[1]:.8g}.")
    nearest = np.flatnonzero(distances == distances.min())
    nearest = nearest[
        (sites["lon"][nearest] == sites["lon"][nearest[0]]) & (sites["lat"][nearest] == sites["lat"][nearest[0]])
    ]
    if len(nearest) > 1:  # override_vs30 makes a site for each of its values
        choices = sites["vs30"][nearest]
        if vs30 is None:
            listed = ", ".join(f"{value:g}" for value in choices)
            raise RefusalError(f"Its override_vs30 gives the site several Vs30 ({listed}). Choose one with --vs30.")
        nearest = nearest[np.argsort(abs(choices - vs30))]
    return int(nearest[0]), float(distances.min())


def _distances_km(sites: np.ndarray, place: list[float]) -> np.ndarray:
    east = ((sites["lon"] - place[0] + 180) % 360 - 180) * np.cos(np.radians(place[1]))
    return 111.2 * np.hypot(east, sites["lat"] - place[1])


def _headings(files: list[str]) -> set[str]:
    """The words at the top of the site files, among which are the headings of a CSV or the attributes of NRML."""
    words = set()
    for file in files:
        with Path(file).open(encoding="utf-8-sig", errors="replace") as stream:
            lines = stream.read(20_000).splitlines()
        words |= set(re.findall(r"\w+", " ".join(line for line in lines if not line.startswith("#"))))
    return words


def _shown(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else f"{float(value):g}"
