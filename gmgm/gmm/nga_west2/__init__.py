"""Four NGA-West2 models, for many ruptures at once. Vs30 counts as measured."""

from gmgm.gmm.nga_west2.ask14 import ASK14
from gmgm.gmm.nga_west2.bssa14 import BSSA14
from gmgm.gmm.nga_west2.cb14 import CB14
from gmgm.gmm.nga_west2.cy14 import CY14

__all__ = ["ASK14", "BSSA14", "CB14", "CY14"]
