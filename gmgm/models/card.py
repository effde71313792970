"""`model.json`: all that a saved model carries beside its weights."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, PositiveFloat

from gmgm.errors import InputError
from gmgm.files.atomic import read_json, verify, write_json
from gmgm.files.settings import Settings, parse_settings
from gmgm.motions import ValidRange
from gmgm.motions.filters import PostProcessing

FORMAT_VERSION = 2  # version 1 lacks `components` and `amplitudes`, and takes their defaults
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


class Card(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    network: dict[str, Any]
    components: int = 1
    post_processing: PostProcessing = PostProcessing()
    valid_range: ValidRange
    data: TrainingData
    training: dict[str, Any]  # configuration, iteration, run and, once selected, how
    amplitudes: dict[str, Any] = {}  # a triaxial regression's data, its error, and its ensemble's coverage
    scores: dict[str, Any] = {}
    weaknesses: tuple[str, ...] = ()
    weights_sha256: str = ""

    @property
    def checksum(self) -> str:
        """Of all that decides the model's waveforms and its valid range. Scores and notes do not change it."""
        parts = [self.weights_sha256, self.network, asdict(self.post_processing), asdict(self.valid_range)]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    @property
    def title(self) -> str:
        simulated = ", trained on SIMULATED records" if self.data.simulated else ""
        kind = f"from {package}" if (package := self.network.get("package")) else f"{self.network['preset']} preset"
        return f"{self.network['gan'].upper()}, {kind}{simulated}"

    def write(self, folder: Path) -> None:
        write_json(folder / CARD, self.model_dump(mode="json") | {"checksum": self.checksum})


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
    return card
