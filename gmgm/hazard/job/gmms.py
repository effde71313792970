"""The ground-motion models (GMMs) that a job names, as branches or as the amplitudes of its waveform models."""

from collections.abc import Mapping
from typing import Any

from gmgm.amplitudes.protocol import as_gmm
from gmgm.errors import FieldError, InputError, suggest
from gmgm.gmm import GMMS, Gmm, default_region, get_gmm, gmm_names
from gmgm.hazard.job.quantities import is_response, sa_period, split_component
from gmgm.hazard.job.settings import Branch, Job
from gmgm.models.matched import MatchedModel
from gmgm.sources import Site
from gmgm.sources.rupture_table.gmm import TABLE


def is_conventional(branch: Branch) -> bool:
    return branch.model.upper() in GMMS


def named_gmm(name: str, branch: Branch, site: Site, own: Mapping[str, Any]) -> Gmm:
    """The GMM of a branch at a site: its `model` or its `amplitudes`, whichever `name` is."""
    if name.upper() in GMMS:
        return get_gmm(name, branch.region or default_region(name, site.lon, site.lat), branch.tectonics)
    if name not in own:
        raise InputError(
            f"'{name}' is not a GMM. {suggest(name, [*gmm_names(), *own])} If it is a Python object of your own, "
            "pass it in `models`."
        )
    given = own[name]
    if not isinstance(given, MatchedModel):
        return as_gmm(given, branch.region, branch.tectonics)
    region = branch.region or (None if given.region_stated else default_region(given.gmm.name, site.lon, site.lat))
    return as_gmm(given.gmm, region, branch.tectonics)


def refusal(gmm: Gmm, measure: str, component: str | None) -> str | None:
    """Why a conventional model cannot give a measure, in a job of this `component`; None if it can."""
    if is_response(measure):
        return f"{gmm.name} gives no waveforms, so no building response. Use a waveform model."
    bare, named = split_component(measure)
    if named not in (None, gmm.component) or (named or component) == "V":
        return f"{gmm.name} predicts {gmm.component}, not {named or component}. Use a waveform model."
    return gmm.refusal(bare)


def check_gmms(job: Job, origin: object, own: Mapping[str, Any] | None = None) -> None:
    """Stop a job that asks a GMM for what it cannot give.

    A comparison just leaves out the kinds of measure that it lacks, and so does a branch with no spectra at all (SM99).
    """
    fields = {f"branches[{k}]": branch for k, branch in enumerate(job.branches, start=1)}
    for k, branch in enumerate(job.compared, start=1):
        if not is_conventional(branch):
            advice = suggest(branch.model, gmm_names())
            raise InputError(f"{origin}: compare[{k}]: '{branch.model}' is not a conventional model. {advice}")
        fields[f"compare[{k}]"] = branch
    for where, branch in fields.items():
        problem = _misplaced(job, branch)
        if problem:
            raise InputError(f"{origin}: {where}.{problem}")
        name = branch.model if is_conventional(branch) else branch.amplitudes
        if name is None or name.lower() == TABLE:
            continue
        gmm = _checked_gmm(name, branch, job.sites[0], own or {}, f"{origin}: {where}")
        for measure in job.levels if is_conventional(branch) else ():
            spectral, listed = sa_period(measure) is not None, measure in job.listed
            needed = (spectral and len(gmm.periods) > 0) or (branch in job.branches and (listed or not spectral))
            reason = refusal(gmm, measure, job.component) if needed else None
            if reason:
                table = "measures" if listed else "spectra.periods" if spectral else "building"
                raise InputError(f"{origin}: {table}: {measure} does not suit {where}: {reason}")


def _checked_gmm(name: str, branch: Branch, site: Site, own: Mapping[str, Any], where: str) -> Gmm:
    """`named_gmm`, with an error that names the branch's key which is at fault."""
    try:
        return named_gmm(name, branch, site, own)
    except InputError as error:
        key = error.field if isinstance(error, FieldError) else "amplitudes"
        raise InputError(f"{where}.{key}: {error}") from None


def _misplaced(job: Job, branch: Branch) -> str | None:
    """A key that this kind of branch does not take, and what to do."""
    from_table = (branch.amplitudes or "").lower() == TABLE
    if job.rupture_table and (is_conventional(branch) or (branch.amplitudes and not from_table)):
        key = "model" if is_conventional(branch) else "amplitudes"
        return f'{key}: a rupture table lacks the geometry that a GMM needs. Use amplitudes = "table" alone.'
    if job.rupture_table and branch.amplitudes is None:
        return 'amplitudes: the job has a rupture table. Add amplitudes = "table".'
    if from_table and not job.rupture_table:
        return "amplitudes: the job has no rupture_table. Name its file at the top of the job, or give a GMM."
    if is_conventional(branch) and branch.amplitudes:
        return f"amplitudes: {branch.model} makes no waveforms. Give it as the `amplitudes` of a waveform model."
    if branch.members and is_conventional(branch):
        return f"members: {branch.model} has no ensemble. Remove it."
    if branch.members and branch.amplitudes:
        return "members: they differ in their amplitudes alone, which a GMM gives here. Remove it, and add other GMMs."
    if not is_conventional(branch) and (from_table or not branch.amplitudes):
        if branch.region:
            return (
                "region: only a conventional model has regions. Remove it, or use `serves` for regions of the source "
                "model."
            )
        if branch.truncation and not from_table:
            return "truncation: it is for a GMM, and cannot cut a model's own amplitudes. Remove it."
        if branch.tectonics:
            return 'tectonics: it is for a GMM. Remove it, or add one, as in amplitudes = "Parker20".'
    return None
