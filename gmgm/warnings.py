"""The warnings that results, exports and model cards carry. Each has a code, and they are shown worst first."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

UNCODED = "uncoded"  # of a warning that was stored before warnings had codes

# How far a fault of each kind commonly moves a design level, as a factor. It ranks a warning that has no estimate of
# its own. A factor of 1 marks a note, which moves nothing.
CODES: dict[str, float] = {
    UNCODED: 1.1,
    "levels-in-g": 10.0,
    "simulated-model": 5.0,
    "unscored-model": 1.5,
    "no-mean": 1.3,
    "not-truncated": 1.05,
    "basin-depth-unused": 1.2,
    "outside-passband": 1.2,
    "mixed-components": 1.15,
    "filtered-pgv": 1.15,
    "narrow-tree": 1.1,
    "recurrence": 1.1,
    "sampling": 1.05,
    "no-level": 1.05,
    "few-exceedances": 1.02,
    "gmm-component": 1.02,
    "network-traits": 1.0,
    "rows-left-out": 1.0,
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
