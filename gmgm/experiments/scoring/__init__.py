"""One number for how like the records a model's motions are.

A motion is measured twice: by the paper's twelve `indices`, and by what `engineering` asks of it. The `scorer` compares
the first with the records' by a Sinkhorn divergence and the second by their `misfit`, and adds the two.
"""

from gmgm.experiments.scoring.indices import recorded, sinkhorn, twelve_indices
from gmgm.experiments.scoring.scorer import Reference, Score, Scorer

__all__ = ["Reference", "Score", "Scorer", "recorded", "sinkhorn", "twelve_indices"]
