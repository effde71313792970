"""Records as users have them, datasets in the SeisBench layout, and their preparation for training."""

from gmgm.datasets.prepare import Prepared, prepare

__all__ = ["Prepared", "prepare"]
