"""What a card says of a triaxial model's regression and ensemble, as Markdown."""

from typing import Any


def amplitude_lines(summary: dict[str, Any]) -> list[str]:
    """For `Card.amplitudes`; none for a model that has no such regression."""
    if not summary:
        return []
    source = "the dataset"
    flatfile, coverage = summary.get("flatfile"), summary.get("coverage")
    if flatfile:
        source += f" and of the flatfile `{flatfile['name']}` (checksum {flatfile['checksum'][:12]})"
    lines = [
        f"A regression on {summary['records']:,} records of {summary['earthquakes']} earthquakes: those of {source}, "
        "less the validation and test earthquakes."
    ]
    if not coverage:
        return [*lines, "These are too few earthquakes to measure its error, or its ensemble's coverage."]
    members = coverage["members"]
    errors, ours, theirs = summary["held_out_rmse"], summary["spread"]["members"], summary["spread"]["nga_west2"]
    lines += [
        "",
        f"| Measure | RMSE on held-out earthquakes | Spread of {members} members | Spread of four NGA-West2 models |",
        "| --- | --- | --- | --- |",
        *(f"| {name} | {errors[name]:.2f} | {ours[name]:.2f} | {theirs[name]:.2f} |" for name in errors),
        "",
        "All in ln. Spread is the standard deviation of the medians, averaged over Mw 5.5, 6.5 and 7.5 at 5, 30 and "
        "100 km on Vs30 400 m/s.",
        "",
        f"Coverage: how often the mean residual of a group that was left out of the fit lies within the range of "
        f"{members} members, for each measure above. A calibrated ensemble gives {(members - 1) / (members + 1):.0%}.",
        "",
    ]
    for key, kind in (("regions", "regions"), ("earthquakes", "groups of earthquakes")):
        found = coverage[key]
        share = f"{found['inside']} of {found['cases']} ({found['inside'] / max(found['cases'], 1):.0%})"
        lines.append(f"- {found['groups']} {kind}: {share}." if found["cases"] else f"- Too few {kind} to measure.")
    return lines
