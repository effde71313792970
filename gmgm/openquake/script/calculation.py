"""Get a classical calculation at one site: run the user's job, or open their finished calculation."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from refusals import RefusalError, refuse_features
from sites import SiteChoice, stored_site

_MODES = ("classical", "disaggregation", "preclassical", "event_based")
_LEVELS_KEY = "intensity_measure_types_and_levels"
_WIDEST_GAP = 1.7  # the ratio of two neighbouring levels
_MORE_LEVELS = np.geomspace(0.0021234, 4.1234, 20)  # g; odd values, so that none is also the job's
# These choose outputs, or split the work. None changes the mean hazard curves.
_NOT_NEEDED = (
    *("postproc_func", "postproc_args", "disagg_by_src", "hazard_calculation_id", "cache", "exports"),
    *("tiling", "tile_spec", "mean_hazard_curves"),
)


@dataclass(frozen=True)
class Calculation:
    """A finished classical calculation, and the one of its sites that is wanted."""

    store: Any
    logic_tree: Any
    site: Any
    warnings: list[tuple[str, str, float]]  # each with its code, its text and its factor
    job_vs30: float | None  # the Vs30 that the site had before --vs30, if any
    was_finished: bool


def calculate(request: dict[str, Any], folder: Path) -> Calculation:
    """Run the job as a classical one, at the site that is asked for."""
    from openquake.baselib import parallel
    from openquake.calculators import base
    from openquake.commonlib import datastore, logs, readinput

    params = readinput.get_params(request["file"])
    _make_classical(params, folder)
    refuse_features(params["inputs"], params.get("site_labels"))
    choice = SiteChoice(params, request)

    read_sites, start_tasks = base.HazardCalculator._read_risk3, parallel.Starmap.__init__

    def keep_one_site(calculator: Any) -> None:
        """By the end of this step OpenQuake has given every site its ground, and has not yet read the sources."""
        read_sites(calculator)
        calculator.sitecol = choice.one_of(calculator.sitecol, calculator.oqparam)
        calculator.datastore["sitecol"] = calculator.sitecol
        if "complete" in calculator.datastore:
            del calculator.datastore["complete"]

    def on_this_machine(tasks: Any, *args: Any, **kwargs: Any) -> None:  # it would listen on every network interface
        start_tasks(tasks, *args, **kwargs)
        tasks.receiver = tasks.receiver.replace("0.0.0.0", "127.0.0.1")

    base.HazardCalculator._read_risk3, parallel.Starmap.__init__ = keep_one_site, on_this_machine
    logs.dbcmd("upgrade_db")
    try:
        calculator = base.run_calc(params)
    finally:
        parallel.Starmap.shutdown()
    calculator.datastore.close()
    store = datastore.read(calculator.datastore.filename)
    # The stored logic tree has lost the weights of an AvgGMPE and any mixture_model, so the live one is used.
    site = stored_site(store, request)
    return Calculation(store, calculator.full_lt, site, choice.warnings, choice.job_vs30, was_finished=False)


def _make_classical(params: dict[str, Any], folder: Path) -> None:
    """Ask for mean hazard curves and for the ruptures, and for nothing else."""
    from openquake.hazardlib import valid

    mode = params.get("calculation_mode")
    if mode not in _MODES:
        raise RefusalError(f"Its calculation_mode is {mode}. Give a classical job, which has sources and their rates.")
    for key in _NOT_NEEDED:
        params.pop(key, None)
    poes = params.pop("poes_disagg", None)
    if poes and not params.get("poes"):
        params["poes"] = poes
    single_levels = params.pop("iml_disagg", None)
    if single_levels:
        curves = {name: [level] for name, level in valid.floatdict(single_levels).items()}
    elif params.get(_LEVELS_KEY):
        curves = valid.intensity_measure_types_and_levels(params[_LEVELS_KEY])
    elif params.get("intensity_measure_types"):  # an event-based job needs no levels
        curves = {name: [] for name in valid.intensity_measure_types(params["intensity_measure_types"])}
    else:
        raise RefusalError(f"It has no {_LEVELS_KEY}, so it gives no hazard curves. Add them.")
    params[_LEVELS_KEY] = json.dumps(_with_enough_levels(curves))
    params.update(calculation_mode="classical", max_sites_disagg="10", mean="true", export_dir=str(folder))


def _with_enough_levels(curves: dict[str, Any]) -> dict[str, list[float]]:
    """The job's levels, and more if they are too few to check the table at every return period of design."""
    own = {name: [float(level) for level in levels] for name, levels in curves.items()}
    scales = {name: 100.0 if name == "PGV" else 1.0 for name in own}  # PGV is in cm/s

    def widest_gap(name: str) -> float:
        spanned = np.sort(np.clip([0.01, *np.divide(own[name], scales[name]), 2.0], 0.01, 2.0))
        return float((spanned[1:] / spanned[:-1]).max())

    if max(map(widest_gap, own)) <= _WIDEST_GAP:
        return own
    # OpenQuake wants as many levels for one measure as for another.
    return {name: sorted([*own[name], *(scales[name] * _MORE_LEVELS).tolist()]) for name in own}


def is_valid_as_given(file: str) -> bool:
    """Whether OpenQuake accepts the job's settings before gmgm has changed any."""
    try:
        from openquake.commonlib import readinput

        readinput.get_oqparam(file)
    except ImportError:  # that is a fault of the installation
        return True
    except Exception:
        return False
    return True


def open_finished(request: dict[str, Any], version: str) -> Calculation:
    """Open a calc_N.hdf5, and refuse it if it lacks anything that a table needs."""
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
    gmm_file = Path(oq.inputs.get("gsim_logic_tree", ""))
    if gmm_file.is_file() and b"mixture_model" in gmm_file.read_bytes():
        raise RefusalError("A finished calculation does not keep the mixture_model of its GMMs. Give its job.ini.")
    try:
        logic_tree = store["full_lt"].init()
    except Exception:
        raise RefusalError(
            "OpenQuake cannot read back the GMMs that it stored, as happens with an AvgGMPE, or when a GMM's table "
            "has moved. Give its job.ini."
        ) from None
    site = stored_site(store, request)
    vs30 = float(site["vs30"]) if "vs30" in site.dtype.names and site["vs30"] > 0 else None
    return Calculation(store, logic_tree, site, [], vs30, was_finished=True)
