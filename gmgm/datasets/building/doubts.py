"""Things in a dataset that are possible but more often mistakes."""

import numpy as np
import pandas as pd

from gmgm.motions.motions import G

_LARGEST_POINT_MW = 6.5  # a rupture 25 km long
PLAUSIBLE_FACTOR = 30


def doubts(metadata: pd.DataFrame) -> list[str]:
    """Warnings about a table of SeisBench's columns."""
    mw, rrup, events = metadata["source_magnitude"], metadata["path_rup_distance_km"], metadata["source_id"]
    ratio = metadata["trace_pga_cmps2"] / rough_pga(mw, rrup)
    suspects = {
        f"Records whose PGA is over {PLAUSIBLE_FACTOR} times from what Mw and Rrup suggest ({{}}). "
        "Check their unit and their event.": metadata["trace_name"][np.abs(np.log(ratio)) > np.log(PLAUSIBLE_FACTOR)],
        f"Earthquakes of Mw {_LARGEST_POINT_MW} or more whose Rrup is the hypocentral distance, which overstates it "
        "({}). Give their fault planes in the events table.": events[
            (mw >= _LARGEST_POINT_MW) & (metadata["path_rup_distance_from"] == "hypocentre")
        ],
        "Earthquakes whose records differ in Mw ({}). Give each one mw in the events table.": events[
            mw.groupby(events).transform("nunique") > 1
        ],
    }
    return [message.format(_some(names.unique())) for message, names in suspects.items() if len(names)]


def rough_pga(mw: pd.Series, rrup: pd.Series) -> pd.Series:
    """In cm/s^2, by Joyner and Boore (1981). It is rough, but a wrong unit is a factor of 10 to 1,000."""
    distance = np.hypot(rrup, 7.3)
    return G * 10 ** (-1.02 + 0.249 * mw - 0.00255 * distance) / distance


def _some(names: np.ndarray) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
