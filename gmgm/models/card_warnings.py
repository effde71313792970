"""The warnings that follow from a model's card, for the training that makes it and the hazard runs that use it."""

from collections.abc import Iterator
from math import exp, log, sqrt
from typing import Any, Protocol

from gmgm.warnings import CodedWarning

FEW_EARTHQUAKES = 20  # below this, chance alone leaves the median uncertain by more than 15% at 90% confidence
_TAU = 0.4  # a usual between-event standard deviation, in ln
_Z_95 = 1.645
_VS30_TOLERANCE = 1.1  # as a factor, within which a site is taken to be the station's
_SOIL_MPS = 500.0  # the Vs30 below which the regression's site term is nonlinear
_NONLINEAR_CMPS2 = 100.0  # the PGA at which soil begins to soften


class CardFacts(Protocol):
    """The parts of a `Card` that the warnings read."""

    @property
    def data(self) -> Any: ...
    @property
    def training(self) -> dict[str, Any]: ...
    @property
    def amplitudes(self) -> dict[str, Any]: ...
    @property
    def adaptation(self) -> dict[str, Any]: ...


def few_earthquakes(card: CardFacts, name: str = "The model") -> CodedWarning | None:
    """A warning if the model's amplitudes rest on few earthquakes, counting those of its flatfile."""
    count = card.amplitudes.get("earthquakes", card.data.earthquakes)
    if count >= FEW_EARTHQUAKES or card.data.simulated:
        return None
    factor = exp(_Z_95 * _TAU / sqrt(max(count, 1)))
    return CodedWarning(
        "few-earthquakes",
        f"{name} learnt its amplitudes from only {count} earthquakes. By chance alone its medians can be off by a "
        f"factor of {factor:.2f}, and by more at magnitudes that those earthquakes lack. Compare it with a published "
        "ground-motion model, or use `gmgm adapt` to update a shipped model with these records.",
        factor,
    )


def cut_records(card: CardFacts, name: str = "The model") -> CodedWarning | None:
    """A warning if the model is too short for the records that it learnt from."""
    cut = card.training.get("cut")
    if not cut:
        return None
    return CodedWarning(
        "records-cut",
        f"{name} lasts {cut['seconds']:.0f} s, which cut {cut['records']:,} of its {cut['of']:,} training records "
        f"short. Those lost {cut['lost']:.0%} of their Arias intensity on average, so its durations and its CAV are "
        'too low for such earthquakes. To train on whole records, use preset = "triaxial" with time_axis = "scaled" '
        "and enough `samples`.",
        1 / (1 - min(cut["lost"], 0.9)) ** 0.5,
    )


def of_run(card: CardFacts, name: str, vs30: float | None, members: int, pga: float | None) -> Iterator[CodedWarning]:
    """See `Card.run_warnings`."""
    yield from filter(None, [few_earthquakes(card, name), cut_records(card, name)])
    # Release 2 recorded no revision of the regression.
    if members > 1 and card.amplitudes and "revision" not in card.amplitudes:
        yield CodedWarning(
            "members-count-regions-twice",
            f"The members of {name} count the differences between regions twice: each leans on one region, and keeps "
            "the scatter of all regions together. Their mean hazard is therefore too high. Use a model trained by "
            "gmgm 0.3 or later, such as cs-gmgm-3c@recommended, or leave out `members`.",
            1.15,
        )
    station = card.adaptation.get("station")
    if station:
        yield from of_station(station, name, vs30, pga)


def of_station(station: dict[str, Any], name: str, vs30: float | None, pga: float | None) -> Iterator[CodedWarning]:
    """The warnings of a model adapted to one station, whose `code`, `vs30` and `largest_pga` are given."""
    code, own_vs30, recorded = station["code"], station["vs30"], station["largest_pga"]
    if vs30 is not None and abs(log(vs30 / own_vs30)) > log(_VS30_TOLERANCE):
        yield CodedWarning(
            "station-other-vs30",
            f"{name} holds the amplification of station {code}, whose Vs30 is {own_vs30:.0f} m/s, and is used at "
            f"{vs30:.0f} m/s. That amplification and its smaller scatter hold at the station alone. For another site, "
            "adapt the model without --station.",
            1.4,
        )
    design = 3 * _NONLINEAR_CMPS2 if pga is None else pga
    if own_vs30 < _SOIL_MPS and design > _NONLINEAR_CMPS2 and (recorded is None or recorded < design / 2):
        reach = "state no PGA" if recorded is None else f"reach a PGA of only {recorded:.3g} cm/s^2"
        yield CodedWarning(
            "station-weak-records",
            f"The records of station {code} behind {name} {reach}, and the station stands on soil (Vs30 "
            f"{own_vs30:.0f} m/s). Under strong shaking soil softens, so its amplification falls and moves to longer "
            "periods, which weak records cannot show. Check the design levels with a site response analysis.",
            1.25,
        )
