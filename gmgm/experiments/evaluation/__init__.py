"""How far a model can be trusted: its motions held against a dataset's records.

An entrant (`entrants`, or `folders` of waveforms) gives motions for the records' scenarios. The `evaluator` scores
them, with a `classifier` and a check for `replay`, and `comparison` ranks several entrants.
"""

from gmgm.experiments.evaluation.evaluator import HEADLINE, Evaluation, Evaluator

__all__ = ["HEADLINE", "Evaluation", "Evaluator"]
