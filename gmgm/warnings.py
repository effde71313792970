"""The warnings that results, exports and model cards carry. Each has a code, and they are shown worst first."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

UNCODED = "uncoded"  # of a warning that was stored before warnings had codes

# Every code, with how far a fault of that kind commonly moves a design level, as a factor. It ranks a warning that has
# no estimate of its own. A factor of 1 marks a note, which moves nothing.
CODES: dict[str, float] = {
    UNCODED: 1.1,
    # Of a job and its tables
    "levels-in-g": 10.0,
    "no-mean": 1.3,
    "mixed-components": 1.15,
    "filtered-pgv": 1.15,
    "narrow-tree": 1.1,
    "sampling": 1.05,
    "no-level": 1.05,
    "few-exceedances": 1.02,
    "rows-left-out": 1.0,
    # Of the sources
    "below-min-mw": 1.1,
    "beyond-max-distance": 1.1,
    "region-left-out": 1.1,
    "source-twice": 1.1,
    "no-rake": 1.1,
    "recurrence": 1.1,
    # Of a waveform model
    "simulated-model": 5.0,
    "unscored-model": 1.5,
    "outside-passband": 1.2,
    "basin-depth-unused": 1.2,
    "few-earthquakes": 1.1,
    "hanging-wall": 1.1,
    "members-count-regions-twice": 1.1,
    "outside-network-range": 1.1,
    "outside-range": 1.1,
    "records-cut": 1.1,
    "stable-crust": 1.1,
    "station-other-vs30": 1.1,
    "station-weak-records": 1.1,
    "wrong-tectonics": 1.1,
    "not-truncated": 1.05,
    # Of a GMM's amplitudes
    "basin-assumed": 1.1,
    "differs-from-gmm": 1.1,
    "parker-pgv-revised": 1.1,
    "rescaled-model": 1.1,
    "site-term-extrapolated": 1.1,
    "slab-depth-assumed": 1.1,
    "slab-too-shallow": 1.1,
    "gmm-component": 1.02,
    "network-traits": 1.0,
    # Of a user's table, or of one from OpenQuake
    "implausible-amplitudes": 5.0,
    "sparse-spectrum": 1.5,
    "table-reading": 1.5,
    "vs30-ignored": 1.5,
    "curves-differ": 1.3,
    "basin-depth-kept": 1.2,
    "basin-depth-assumed": 1.1,
    "differs-from-openquake": 1.1,
    "implausible-gmm": 1.1,
    "measure-left-out": 1.1,
    "openquake-version": 1.1,
    "site-borrowed": 1.1,
    "table-unchecked": 1.1,
    "weights-by-period": 1.1,
    # Of a soil column
    "soil-within": 2.0,
    "soil-overstrained": 1.3,
    "soil-vertical": 1.3,
    "soil-left-out": 1.2,
    "soil-stiffer-than-rock": 1.2,
    "soil-strength": 1.2,
    "soil-unconverged": 1.1,
    "soil-variation": 1.05,
    "soil-dry": 1.0,
    "compared-on-rock": 1.0,
    # Of an export
    "target-file": 1.4,
    "target-component": 1.25,
    "target-sampling": 1.05,
    "beyond-records": 1.0,
    "several-sites": 1.0,
}


class CodedWarning(str):
    """The sentence that a user reads. `code` names its kind, and never changes from one release to the next.

    `factor` is about how far the fault can move a design level, up or down: 1.3 for 30%.
    """

    code: str
    factor: float

    def __new__(cls, code: str, text: str, factor: float | None = None) -> Self:
        warning = super().__new__(cls, text)
        warning.code = code
        if factor is None:
            factor = CODES.get(code, CODES[UNCODED])
        warning.factor = float(max(factor, 1 / factor))
        return warning

    def __getnewargs__(self) -> tuple[str, str, float]:  # type: ignore[override]
        return self.code, str(self), self.factor


def worst_first(warnings: Iterable[str]) -> list[CodedWarning]:
    """Each warning once, in order of how far it can move a design level."""
    coded = [each if isinstance(each, CodedWarning) else CodedWarning(UNCODED, each) for each in warnings]
    return sorted(dict.fromkeys(coded), key=lambda warning: -warning.factor)


def as_fields(warnings: Iterable[str]) -> dict[str, Any]:
    """The two fields of a JSON file that hold warnings: their sentences, and each one's code and factor."""
    ranked = worst_first(warnings)
    codes = [{"code": warning.code, "factor": round(warning.factor, 3)} for warning in ranked]
    return {"warnings": [str(warning) for warning in ranked], "warning_codes": codes}


def from_fields(content: Mapping[str, Any]) -> list[CodedWarning]:
    """The warnings of a JSON file, which may be from before they had codes."""
    texts, codes = content.get("warnings", []), content.get("warning_codes", [])
    if len(codes) != len(texts):
        return worst_first(texts)
    return [CodedWarning(each["code"], text, each["factor"]) for text, each in zip(texts, codes, strict=True)]
