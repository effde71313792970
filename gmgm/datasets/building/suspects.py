"""Things in a dataset that are possible but more often mistakes."""

import numpy as np
import pandas as pd

from gmgm.files.text import some
from gmgm.motions.plausibility import IMPOSSIBLE_FACTOR, rough_ln_median

_LARGEST_POINT_MW = 6.5  # a rupture 25 km long


def dataset_warnings(metadata: pd.DataFrame) -> list[str]:
    """Warnings about a dataset's records, from a table with SeisBench's columns."""
    mw, rrup, events = metadata["source_magnitude"], metadata["path_rup_distance_km"], metadata["source_id"]
    rough = rough_ln_median("PGA", mw.to_numpy(float), rrup.to_numpy(float))
    misfit = np.log(metadata["trace_pga_cmps2"]) - rough
    from_hypocentre = metadata["path_rup_distance_from"] == "hypocentre"
    suspects = {
        f"Records whose PGA is over {IMPOSSIBLE_FACTOR:g} times from what Mw and Rrup suggest ({{}}). "
        "Check their unit and their event.": metadata["trace_name"][abs(misfit) > np.log(IMPOSSIBLE_FACTOR)],
        f"Earthquakes of Mw {_LARGEST_POINT_MW} or more whose Rrup is the hypocentral distance, which overstates it "
        "({}). Give their fault planes in the events table.": events[(mw >= _LARGEST_POINT_MW) & from_hypocentre],
        "Earthquakes whose records differ in Mw ({}). Give each one mw in the events table.": events[
            mw.groupby(events).transform("nunique") > 1
        ],
    }
    return [message.format(some(names.unique())) for message, names in suspects.items() if len(names)]
