"""Record formats. Each is a detect function and a read function, in one file and one line of `FORMATS`.

A reader raises `InputError` with a message that continues the file's name: "holds 12 samples where ...".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmgm.datasets.readers import (
    afad,
    authors,
    bhrc,
    columns,
    cosmos,
    csmip,
    cwa,
    esm,
    geonet,
    itaca,
    jma,
    knet,
    peer,
    seed,
    smc,
    unam,
)
from gmgm.datasets.readers.channels import File, Found
from gmgm.errors import InputError


class Format(NamedTuple):
    detect: Callable[[File], bool]
    read: Callable[[File], list[Found]]


# The first that detects a file reads it, so the least particular comes last.
FORMATS = {
    "normalised .npy": Format(authors.detect_array, authors.read_array),
    "miniSEED": Format(seed.detect_mseed, seed.read_mseed),
    "SAC": Format(seed.detect_sac, seed.read_sac),
    "StationXML": Format(seed.detect_stationxml, seed.read_stationxml),
    "K-NET": Format(knet.detect, knet.read),
    "PEER AT2": Format(peer.detect, peer.read),
    "PEER search results": Format(peer.detect_results, peer.read_results),
    "ESM ASC": Format(esm.detect, esm.read),
    "GeoNet": Format(geonet.detect, geonet.read),
    "CSMIP": Format(csmip.detect, csmip.read),
    "COSMOS": Format(cosmos.detect, cosmos.read),
    "SMC": Format(smc.detect, smc.read),
    "JMA": Format(jma.detect, jma.read),
    "CWA": Format(cwa.detect, cwa.read),
    "older AFAD": Format(afad.detect, afad.read),
    "older ITACA": Format(itaca.detect, itaca.read),
    "BHRC": Format(bhrc.detect, bhrc.read),
    "UNAM": Format(unam.detect, unam.read),
    "labels of .npy files": Format(authors.detect_labels, authors.read_labels),
    "plain text": Format(columns.detect, columns.read),
}


def read(file: File) -> list[Found]:
    """All that a file holds, in whichever format it is."""
    if not file.content.strip():
        raise InputError("is empty. Fetch it again.")
    for form in FORMATS.values():
        if form.detect(file):
            with np.errstate(all="ignore"):  # NaN and overflow are named by the checks on samples
                return form.read(file)
    raise InputError(
        "is in no format that gmgm reads, or its header is cut. "
        "Convert it to text with columns of plain numbers: time and acceleration."
    )
