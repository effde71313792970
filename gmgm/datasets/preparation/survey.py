"""A dataset as training will see it: labels, splits, picks, and an outline of each record to check them against."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from gmgm.datasets.building.pairing import flaws
from gmgm.datasets.building.suspects import dataset_warnings
from gmgm.datasets.preparation.onsets import rupture_seconds
from gmgm.datasets.preparation.prepare import check_any, picked
from gmgm.datasets.preparation.split import assign_splits
from gmgm.datasets.readers.channels import Omission
from gmgm.datasets.store import LEFT_OUT
from gmgm.datasets.store.reading import COLUMNS, open_dataset
from gmgm.files.tables import read_table
from gmgm.motions.layout import RATE

_OUTLINE_POINTS = 300


@dataclass(frozen=True, eq=False)
class Survey:
    """`records` has a row for each of the `outlines`, which hold the lowest and highest samples over equal spans:
    of the first flagged component, or else of the first horizontal."""

    name: str
    credit: str
    simulated: bool
    checksum: str
    records: pd.DataFrame
    outlines: np.ndarray
    left_out: pd.DataFrame
    warnings: list[str]


def survey(folder: Path) -> Survey:
    dataset = open_dataset(folder)
    omissions: list[Omission] = []
    rows, outlines = [], []
    for each in picked(dataset, omissions):
        horizontals, labels = each.record.horizontals, each.labels
        samples, pga = horizontals.shape[1], np.abs(horizontals).max()
        energy = np.cumsum(np.square(horizontals).sum(axis=0))
        energy /= energy[-1]
        delay_s = (np.searchsorted(energy, 0.05) - each.onset) / RATE - labels.rrup / 8
        rows.append(
            {name: getattr(labels, name) for name in ("event", "split", "mw", "rrup", "rrup_from", "vs30")}
            | {
                "record": each.record.name,
                "pga": pga,
                "seconds": samples / RATE,
                "onset_s": each.onset / RATE,
                "end_s": each.end / RATE,
                "vertical": each.record.vertical is not None,
                "lowest_usable_hz": labels.lowest_usable_hz or np.nan,
                "flaws": " It ".join(found.reason for found in flaws(each.record)),
                "trains": bool(labels.keep_flagged) or not any(channel.flaw for channel in each.record.channels),
                "kept": bool(labels.keep_flagged),
                "stored_pick": labels.onset is not None,
                # A late pick loses energy; after an early one, the shaking comes later than S waves would.
                "lost": energy[each.onset] + 1 - energy[each.end - 1],
                "delay": delay_s / (5 + rupture_seconds(labels.mw)),
            }
        )
        spans = np.linspace(0, samples, _OUTLINE_POINTS, endpoint=False).astype(int)
        traces = horizontals if each.record.vertical is None else np.vstack([horizontals, each.record.vertical])
        flawed = [at for at, channel in enumerate(each.record.lettered.values()) if channel.flaw]
        drawn = traces[flawed[0]] / np.abs(traces[flawed[0]]).max() if flawed else horizontals[0] / pga
        outlines.append(np.array([edge.reduceat(drawn, spans) for edge in (np.minimum, np.maximum)], np.float32))
    check_any(dataset, len(rows), omissions)
    records = pd.DataFrame(rows)
    records["split"] = assign_splits(records, folder)
    left_out = [{"record": each.name, "reason": each.reason} for each in omissions]
    if (folder / LEFT_OUT).is_file():
        left_out += [row.cells for row in read_table(folder / LEFT_OUT, {"record": [], "reason": []}, "record")]
    names = COLUMNS | {"mw": "source_magnitude", "record": "trace_name", "pga": "trace_pga_cmps2"}
    return Survey(
        dataset.name,
        dataset.credit,
        dataset.simulated,
        dataset.checksum(),
        records,
        np.array(outlines),
        pd.DataFrame(left_out, columns=["record", "reason"]),
        dataset_warnings(records.rename(columns=names)),
    )
