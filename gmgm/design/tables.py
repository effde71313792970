"""A design's tables, as its CSV files hold them."""

from dataclasses import asdict

import pandas as pd

from gmgm.design.checks import envelope_check
from gmgm.design.suite import Design

_VERDICTS = {True: "yes", False: "no", None: ""}


def tabulate(design: Design) -> dict[str, pd.DataFrame]:
    """The tables by name. Under conditional spectra, the column `conditioning_period_s` tells the suites apart."""
    parts: dict[str, list[pd.DataFrame]] = {"spectra": [], "vertical": [], "comparison": [], "checks": []}
    for suite in design.suites:
        checks = pd.DataFrame([asdict(check) | {"met": _VERDICTS[check.met]} for check in suite.checks])
        own = {"spectra": suite.spectra, "vertical": suite.vertical, "comparison": suite.comparison, "checks": checks}
        label = {"conditioning_period_s": suite.target.period} if design.request.conditional else {}
        for name, table in own.items():
            if table is not None:
                parts[name].append(table.assign(**label))
    if design.envelope is not None:
        check = envelope_check(design.envelope)
        parts["checks"].append(pd.DataFrame([asdict(check) | {"met": _VERDICTS[check.met]}]))
        parts["envelope"] = [design.envelope]
    tables = {name: pd.concat(each, ignore_index=True) for name, each in parts.items() if each}
    tables["checks"] = tables["checks"].drop(columns="fault")
    tables["basis"] = design.basis.table
    if design.basis.scenarios is not None:
        tables["scenarios"] = design.basis.scenarios
    return tables
