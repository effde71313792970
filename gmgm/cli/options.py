"""Arguments that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class WaveformFormat(StrEnum):
    seisbench = "seisbench"
    at2 = "at2"
    mseed = "mseed"
    opensees = "opensees"


Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
Unit = Annotated[str | None, typer.Option(help="The unit of files that state none: g, gal, m/s2, cm/s2, ...")]
TimeStep = Annotated[float | None, typer.Option("--dt", help="The time step, in s, of files that state none.")]
ModelReference = Annotated[str, typer.Argument(metavar="MODEL", help="name@alias, name/3 or an exported folder.")]
ResultFolder = Annotated[Path, typer.Argument(metavar="RESULT", help="The output folder of a hazard run.")]
Format = Annotated[
    WaveformFormat,
    typer.Option(
        "--format",
        case_sensitive=False,
        help="The waveform files: seisbench or opensees (cm/s^2), at2 (g), or mseed (m/s^2).",
    ),
]
