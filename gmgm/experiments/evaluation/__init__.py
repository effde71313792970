"""How far a model can be trusted: its motions held against a dataset's records.

An entrant (`entrants`, `stored` waveforms, or one of the `baselines`) gives motions for the records' scenarios. The
`evaluator` scores one, with a `classifier`, checks of the whole `band` and figures of `realism`. The `contest` does
that for several, adds a check for `replay` and the records' `twins`, and gives a `comparison` with its `ranking`.
"""

from gmgm.experiments.evaluation.evaluator import HEADLINE, Evaluation, Evaluator

__all__ = ["HEADLINE", "Evaluation", "Evaluator"]
