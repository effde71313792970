"""A model's card as Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

from gmgm.models.card import Card
from gmgm.models.triaxial.card_lines import amplitude_lines

_COMPONENTS = {
    1: "One horizontal component",
    2: "Two horizontal components, at a random azimuth,",
    3: "Two horizontal components, at a random azimuth, and the vertical,",
}
_SPLITS = {"all": "All earthquakes", "test": "Test earthquakes, used neither to train nor to select"}
_NO_SETTING = "Its records do not state their tectonic setting."
_PLACES = {"near": "Within 10 km of Mw 6.3 or more", "elsewhere": "Elsewhere"}


def card_text(card: Card) -> str:
    data, amplitudes = card.data, amplitude_lines(card.amplitudes)
    lines = [
        f"# {card.title}",
        "",
        f"{_COMPONENTS[card.components]} at 100 Hz. {_origin(card.training)}; checksum {card.checksum[:12]}.",
        f"Valid range: {card.valid_range}. Its corners may hold few records or none.",
        f"Its own amplitudes are those of {card.tectonics} earthquakes." if card.tectonics else _NO_SETTING,
        *(
            f"It was {parent.relation} from {parent.reference} ({parent.checksum[:12]})."
            for parent in card.lineage[::-1]
        ),
        "",
        *_network_ranges(card),
        "## Data and credit",
        "",
        f"Trained on {data.records:,} records of {data.earthquakes:,} earthquakes from `{data.name}` "
        f"(checksum {data.checksum[:12]}).",
        data.credit or "The dataset states no credit.",
        "",
        *(["## Amplitudes", "", *amplitudes, ""] if amplitudes else []),
        *_adaptation(card.adaptation),
        "## Scores",
        "",
    ]
    selection = card.training.get("selection")
    if selection:
        lines += [f"Chosen by `gmgm select` on the {selection['split']} split. {selection['verdict']}", ""]
    if any(split in card.scores for split in _SPLITS):
        lines += [
            "Mean: ln(record) less the model's median for its scenario. Scatter: the model's standard deviation about "
            "its median, over the records'. Peaks, spectra and durations are of one horizontal; BSSA14 predicts "
            "RotD50. CR(T,4) is the peak displacement of an oscillator of period T s that yields at a quarter of its "
            "elastic force, over its elastic one.",
            "",
        ]
    else:
        lines += ["Not scored. `gmgm select` scores the models that it registers.", ""]
    for split, heading in _SPLITS.items():
        if split in card.scores:
            lines += [f"### {heading}", "", *_scores(card.scores[split]), ""]
    lines += ["## Weaknesses", "", *(f"- {weakness}" for weakness in card.weaknesses)]
    return "\n".join(lines) + "\n"


def _network_ranges(card: Card) -> list[str]:
    lines = [
        f"- {setting.capitalize()}: {found.valid_range}. Waveforms of this kind: {found.records:,}. Their "
        f"earthquakes: {found.earthquakes}. {found.note}"
        for setting, found in card.network_ranges.items()
    ]
    return (
        ["With a ground-motion model's amplitudes, it also serves these earthquakes:", "", *lines, ""] if lines else []
    )


def _adaptation(found: dict[str, Any]) -> list[str]:
    if not found:
        return []
    place = f"station {found['station']['code']} and its region" if "station" in found else "their region"
    header = ["Measure", *(term.capitalize() for term in found["moved"]), "Sigma ratio", "RMSE before", "RMSE after"]
    rows = [
        [
            name,
            *("{:+.2f} ± {:.2f}".format(*term[name]) for term in found["moved"].values()),
            _figure(ratio),
            *(_figure(found["held_out"].get(name, {}).get(key)) for key in ("rmse_before", "rmse_after")),
        ]
        for name, ratio in found["scatter_ratio"].items()
    ]
    return [
        "## Adaptation",
        "",
        f"{found['records']:,} records of {found['earthquakes']} earthquakes from `{found['data']['name']}` adapted "
        "its "
        f"amplitudes to {place}. {found['verdict']}",
        "",
        *_table(header, rows),
        "",
        "Each term is a change of ln amplitude, with its standard deviation: spreading for each ln of distance, "
        "attenuation for each 100 km, and site for each ln of Vs30. The RMSE is of earthquakes that were held out.",
        "",
    ]


def _origin(training: dict[str, Any]) -> str:
    iteration = f"{training['iteration']:,}"
    imported = training.get("imported")
    if not imported:
        return f"Iteration {iteration}"
    order = imported["order"] if isinstance(imported["order"], str) else ", ".join(imported["order"])
    at = f", iteration {iteration}" if training["iteration"] else ""
    return f"Imported from `{imported['file']}`{at}, with labels in the order {order}"


def _scores(scores: dict[str, Any]) -> list[str]:
    lines = [
        f"{scores['records']:,} records of {scores['earthquakes']} earthquakes. Sinkhorn divergence "
        f"{scores['sinkhorn']:.2f}, which is {scores['sinkhorn'] / scores['floor']:.2f} times its floor "
        f"({scores['adjusted'] / scores['floor']:.2f} when adjusted for narrowness)."
    ]
    if "auc" in scores:
        sees = "engineering measures" + (
            " and the envelopes of each frequency band" if "strong" in scores else " alone"
        )
        lines.append(
            f"A classifier that sees {sees} tells its motions from these with an AUC of {scores['auc']:.2f}, where "
            "0.5 is chance."
        )
    for place, shares in scores.get("pulses", {}).items():
        lines.append(
            f"{_PLACES[place]}, {shares['model']:.0%} of its motions are pulses, and {shares['records']:.0%} of the "
            f"{shares['count']:,.0f} records."
        )
    lines += _strong_counts(scores.get("strong", {}))
    rows = [
        [name, *(_figure(values.get(key)) for key in ("mean", "scatter", "bssa14_mean", "bssa14_scatter"))]
        for name, values in scores["residuals"].items()
    ]
    header = ["Measure", "Mean", "Scatter", "BSSA14 mean", "BSSA14 scatter"]
    return [*lines, "", *(_table(header, rows) if rows else [])]


def _strong_counts(strong: dict[str, dict[str, float]]) -> list[str]:
    """The strong tail, which decides design levels."""
    if not strong:
        return []
    header = ["Level", "cm/s²", "Records above it", "The model expects"]
    rows = [
        [name, f"{found['level']:,.0f}", f"{found['records']:,.0f}", f"{found['model']:,.0f}"]
        for name, found in strong.items()
    ]
    return [
        "",
        "The strong tail decides design levels. These are counts for the records' scenarios.",
        "",
        *_table(header, rows),
    ]


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
