"""Design suites: a few unscaled motions of a hazard run whose mean spectrum meets a target.

`request` checks what was asked. `targets` builds the target from `levels`, `spectra` and `deterministic`. `selection`
chooses among the motions that `survey` has measured, and `suite` gathers what the files and the report show.
"""
