"""`model.json`: all that a saved model carries beside its weights."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, PositiveFloat, field_validator

from gmgm.errors import InputError
from gmgm.files.atomic import read_json, verify, write_json
from gmgm.files.settings import Settings, parse_settings
from gmgm.models import card_warnings, earlier_releases
from gmgm.motions import ValidRange
from gmgm.motions.filters import PostProcessing
from gmgm.motions.tectonics import TECTONICS
from gmgm.warnings import CodedWarning, worst_first

# Version 3 lacks the triaxial preset's `synthesis`, in `network`, and so generates as release 3 did.
# Version 1 lacks `components` and `amplitudes`, and version 2 lacks `tectonics`, `network_ranges`, `lineage` and
# `adaptation`. They take their defaults, and `earlier_releases` adds what is known of the models that were shipped.
FORMAT_VERSION = 4
CARD, WEIGHTS = "model.json", "weights.safetensors"


class Tolerance(Settings):
    """How near a joint model's draw must be to the scenario asked for, in Mw, km and m/s. The paper's by default."""

    mw: PositiveFloat = 0.05
    rrup: PositiveFloat = 5.0
    vs30: PositiveFloat = 5.0


@dataclass(frozen=True)
class TrainingData:
    name: str
    checksum: str
    credit: str
    simulated: bool
    records: int  # in the training split
    earthquakes: int


@dataclass(frozen=True)
class NetworkRange:
    """The scenarios of one tectonic setting for which the network makes motions, and the waveforms behind them."""

    valid_range: ValidRange
    records: int
    earthquakes: int
    note: str = ""  # a sentence on what else the range rests on


@dataclass(frozen=True)
class Parent:
    """A model that this one was made from, by adapting its amplitudes or by training its network further."""

    relation: Literal["adapted", "trained"]
    reference: str  # "name/version", or the folder, as it was then
    checksum: str


class Card(BaseModel):
    """`valid_range` and `tectonics` are those of the model's own amplitudes; `tectonics` is None if the records did
    not say. `network_ranges` are where the network serves a ground-motion model's amplitudes, by tectonic setting."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    network: dict[str, Any]
    components: int = 1
    post_processing: PostProcessing = PostProcessing()
    valid_range: ValidRange
    tectonics: str | None = None
    network_ranges: dict[str, NetworkRange] = {}
    data: TrainingData
    lineage: tuple[Parent, ...] = ()  # the oldest ancestor first
    training: dict[str, Any]  # configuration, iteration, run and, once selected, how
    amplitudes: dict[str, Any] = {}  # a triaxial regression's data, its error, and its ensemble's coverage
    adaptation: dict[str, Any] = {}  # the records that `gmgm adapt` was given, what moved, and whether that helped
    scores: dict[str, Any] = {}
    weaknesses: tuple[str, ...] = ()
    weights_sha256: str = ""

    @field_validator("tectonics", "network_ranges")
    @classmethod
    def _known_settings(cls, value: Any) -> Any:
        for setting in [value] if isinstance(value, str) else value or []:
            if setting not in TECTONICS:
                raise ValueError(f"'{setting}' is not a tectonic setting. Give one of {', '.join(TECTONICS)}.")
        return value

    @property
    def checksum(self) -> str:
        """Of all that decides the model's waveforms and its valid range. Scores and notes do not change it."""
        parts = [self.weights_sha256, self.network, asdict(self.post_processing), asdict(self.valid_range)]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    @property
    def title(self) -> str:
        simulated = ", trained on SIMULATED records" if self.data.simulated else ""
        package = self.network.get("package")
        kind = f"from {package}" if package else f"{self.network['preset']} preset"
        return f"{self.network['gan'].upper()}, {kind}{simulated}"

    def network_range(self, tectonics: str) -> ValidRange | None:
        """Where the network serves earthquakes of a tectonic setting; None if it learnt from no such records."""
        if tectonics in self.network_ranges:
            return self.network_ranges[tectonics].valid_range
        return self.valid_range if self.tectonics in (None, tectonics) else None

    def run_warnings(
        self, name: str = "the model", *, vs30: float | None = None, members: int = 0, pga: float | None = None
    ) -> list[CodedWarning]:
        """What a hazard run that uses the model's own amplitudes should warn of, worst first.

        Parameters
        ----------
        name
            What the warnings call the model.
        vs30
            The site's Vs30, in m/s.
        members
            The size of the run's ensemble; 0 or 1 if it has none.
        pga
            The largest design level of PGA, in cm/s^2. If it is not known, the shaking is taken to be strong.
        """
        return worst_first(card_warnings.of_run(self, name, vs30, members, pga))

    def write(self, folder: Path) -> None:
        stamps = {"format_version": FORMAT_VERSION, "checksum": self.checksum}
        write_json(folder / CARD, self.model_dump(mode="json") | stamps)


def read_card(folder: Path) -> Card:
    """The card of a model folder whose files are intact."""
    content = read_json(folder / CARD, "saved model", FORMAT_VERSION)
    card = parse_settings(Card, content, folder / CARD)
    remedy = "Restore it from a copy, or export the model again."
    if content.get("checksum") != card.checksum:
        raise InputError(
            f"{folder / CARD} is damaged or was edited: its checksum is {card.checksum[:12]}, "
            f"not {str(content.get('checksum'))[:12]}. {remedy}"
        )
    verify(folder / WEIGHTS, card.weights_sha256, remedy)
    return card.model_copy(update=earlier_releases.additions(card.weights_sha256, card.weaknesses))
