"""The warnings that go with every export: the run's own, and what its files could be mistaken for."""

from gmgm.hazard.results.stored import Stored
from gmgm.warnings import CodedWarning

SEVERAL_SITES = CodedWarning(
    "several-sites",
    "The sites of this run were sampled one by one. Rows of two sites are not one earthquake, even where their event "
    "numbers, magnitudes and amplitudes agree, and their waveforms are not coherent. Do not use them together, as at "
    "the supports of one structure or in the losses of a portfolio.",
    1.0,
)


def export_warnings(stored: Stored) -> list[CodedWarning]:
    """The warnings of the run `stored`, and one more if it has several sites and does not say what that means."""
    warnings = stored.warnings
    if len(stored.job.sites) > 1 and all(warning.code != SEVERAL_SITES.code for warning in warnings):
        return [*warnings, SEVERAL_SITES]
    return warnings
