"""The `[soil]` table: layers, the rock below them, their random variation and the method of analysis."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gmgm.errors import InputError, suggest
from gmgm.files.settings import Name, Settings, normalised

GRAVITY = 9.80665  # m/s^2
NAMED_CURVES = ("darendeli", "menq", "linear")
MAX_LAYERS = 500
MAX_DEPTHS = 50
MAX_TRAVEL_TIME_S = 2.0  # from the rock to the surface
_DEFAULT_DEPTHS = 16
_ROCK_TOLERANCE = 0.1


def _check_unit_weight(weight: float) -> float:
    if not 10 <= weight <= 32:
        raise ValueError(
            f"{weight:g} is outside 10 to 32 kN/m^3. Give the total unit weight, not the buoyant one. "
            "Multiply pcf by 0.157, or a density in t/m^3 by 9.81."
        )
    return weight


UnitWeight = Annotated[float, AfterValidator(_check_unit_weight)]
Points = Annotated[tuple[float, ...], Field(min_length=2, max_length=1000)]


class CurveTable(Settings):
    """G/Gmax and damping against shear strain. The damping may have strains of its own."""

    strain_percent: Points
    modulus: Points
    damping_percent: Points
    damping_strain_percent: Points | None = None

    @property
    def strains_of_damping(self) -> tuple[float, ...]:
        return self.damping_strain_percent or self.strain_percent

    @model_validator(mode="after")
    def _check_strains(self) -> Self:
        for name, strains in (("modulus", self.strain_percent), ("damping_percent", self.strains_of_damping)):
            count = len(getattr(self, name))
            if count != len(strains):
                raise ValueError(f"{name} has {count} values for {len(strains)} strains. Give one for each strain.")
            if strains[0] <= 0 or strains[-1] > 100 or any(low >= high for low, high in pairwise(strains)):
                raise ValueError("the strains must rise, from above 0 to at most 100%. Put the rows in that order.")
        return self

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        modulus, damping = np.array(self.modulus), np.array(self.damping_percent)
        if not 0.9 <= modulus[0] <= 1.001 or modulus.min() <= 0 or np.diff(modulus).max() > 0.005:
            raise ValueError("modulus is G/Gmax. It must start near 1, never rise, and stay above 0.")
        if damping.min() < 0 or damping.max() > 45 or damping[0] > 15:
            raise ValueError("damping_percent must start at 15 or less, and stay between 0 and 45. Check its unit.")
        if modulus[-1] < 0.7 and 0 < damping.max() < 0.5:
            raise ValueError(f"damping_percent only reaches {damping.max():g}, as a ratio would. Multiply it by 100.")
        # Real soils have lost half of their stiffness by a strain of 0.01 to 2%.
        if modulus[-1] < 0.5:
            halved_at = math.exp(np.interp(-0.5, -modulus, np.log(self.strain_percent)))
            if not 0.004 < halved_at < 4:
                raise ValueError(
                    f"the modulus is halved at a strain of {halved_at:.2g}%, which is true of no soil. "
                    "Give strain_percent in percent."
                )
        return self


def _curves(given: Any) -> Any:
    if not isinstance(given, str):
        return CurveTable.model_validate(given)
    name = given.strip().lower()
    if name not in NAMED_CURVES:
        raise ValueError(f"'{given}' is not known. {suggest(name, NAMED_CURVES)} Or give a table, or a CSV file.")
    return name


class Layer(Settings):
    """One layer of soil. `damping_percent` replaces the small-strain damping of its curves."""

    name: Name | None = None
    thickness_m: Annotated[float, Field(gt=0, le=1000)]
    vs_mps: Annotated[float, Field(ge=20, le=4500)]
    unit_weight_kn_m3: UnitWeight
    curves: Annotated[str | CurveTable, BeforeValidator(_curves)] = "darendeli"
    damping_percent: Annotated[float, Field(ge=0, le=20)] | None = None
    plasticity_index: Annotated[float, Field(ge=0, le=200)] = 0
    ocr: Annotated[float, Field(ge=1, le=40)] = 1
    uniformity_coefficient: Annotated[float, Field(ge=1, le=200)] | None = None
    d50_mm: Annotated[float, Field(ge=0.05, le=100)] | None = None
    k0: Annotated[float, Field(ge=0.2, le=3)] = 0.5
    mean_stress_kpa: Annotated[float, Field(ge=1, le=20_000)] | None = None
    strength_kpa: Annotated[float, Field(ge=1)] | None = None
    friction_angle_deg: Annotated[float, Field(ge=5, le=60)] | None = None

    @property
    def has_strength(self) -> bool:
        return self.strength_kpa is not None or self.friction_angle_deg is not None

    @property
    def shear_modulus_kpa(self) -> float:
        return self.unit_weight_kn_m3 / GRAVITY * self.vs_mps**2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.curves == "menq" and None in (self.uniformity_coefficient, self.d50_mm):
            raise ValueError("Menq's curves need uniformity_coefficient and d50_mm. Add them.")
        if self.curves == "linear" and self.damping_percent is None:
            raise ValueError("a linear layer needs damping_percent. Add it.")
        if self.curves == "linear" and self.has_strength:
            raise ValueError("a linear layer has no strength. Remove the strength, or choose other curves.")
        if self.strength_kpa is not None and self.strength_kpa > self.shear_modulus_kpa / 20:
            raise ValueError(
                f"strength_kpa is {self.strength_kpa:g}, over a twentieth of the layer's shear modulus of "
                f"{self.shear_modulus_kpa:.0f} kPa. Check its unit, and that of vs_mps."
            )
        return self


def _check_column(layers: tuple[Layer, ...]) -> tuple[Layer, ...]:
    times = np.cumsum([layer.thickness_m / layer.vs_mps for layer in layers])
    if times[-1] > MAX_TRAVEL_TIME_S:
        raise ValueError(
            f"a shear wave takes over {MAX_TRAVEL_TIME_S:g} s to reach the base of layer "
            f"{np.searchsorted(times, MAX_TRAVEL_TIME_S, 'right') + 1}, which is the limit. "
            "Check the units, and that depths were not given as thicknesses."
        )
    if times[-1] < 0.002:
        raise ValueError("a shear wave crosses all the layers in under 0.002 s. Check the thicknesses and their unit.")
    return layers


Layers = Annotated[tuple[Layer, ...], Field(min_length=1, max_length=MAX_LAYERS), AfterValidator(_check_column)]
WaterTable = Annotated[float, Field(ge=0)]


class Rock(Settings):
    """The elastic half-space below the layers."""

    vs_mps: Annotated[float, Field(ge=100, le=5000)]
    unit_weight_kn_m3: UnitWeight = 22
    damping_percent: Annotated[float, Field(ge=0, le=10)] = 1


class Variation(Settings):
    """Random profiles after Toro (1995). The class, by default that of the column's Vs30, sets the correlations."""

    ln_std: Annotated[float, Field(ge=0, le=0.6)] | None = None
    site_class: Literal["auto", "A", "B", "C", "D"] = "auto"
    layering: bool = False


class Profile(Settings):
    """One of several weighted profiles. It takes the rock and the water table of `[soil]`, unless it has its own."""

    name: Name
    weight: Annotated[float, Field(gt=0, le=1)]
    layers: Layers
    rock: Rock | None = None
    water_table_m: WaterTable | None = None


class Soil(Settings):
    """A soil column, with everything that decides its motions. `gmgm.soil.read_soil` reads one that names files.

    `version` stands for the solvers' fixed constants. A change that moves a waveform needs a new version.
    """

    method: Literal["nonlinear", "equivalent-linear", "linear"] = "nonlinear"
    input: Literal["outcrop", "within"] = "outcrop"
    layers: Layers | None = None
    rock: Rock | None = None
    water_table_m: WaterTable | None = None
    profiles: Annotated[tuple[Profile, ...], Field(max_length=20)] = ()
    variation: Variation | None = None
    depths_m: Annotated[tuple[Annotated[float, Field(ge=0.01)], ...], Field(max_length=MAX_DEPTHS)] = ()
    strain_ratio: Annotated[float, Field(ge=0.2, le=1)] = 0.65
    tolerance_percent: Annotated[float, Field(ge=0.01, le=10)] = 0.5
    max_iterations: Annotated[int, Field(ge=1, le=500)] = 40
    sublayer_time_s: Annotated[float, Field(ge=0.001, le=1)] = 0.005
    time_step_s: Annotated[float, Field(ge=0.0002, le=0.01)] = 0.002
    masing: bool = False
    version: Literal[1] = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.layers is None) == (not self.profiles):
            raise ValueError("needs either layers, or weighted [[soil.profiles]] that each have layers. Give one.")
        if self.rock is None and not (self.profiles and all(profile.rock for profile in self.profiles)):
            raise ValueError("rock is missing. Add it, as in rock = { vs_mps = 760, unit_weight_kn_m3 = 22 }.")
        names = [profile.name.casefold() for profile in self.profiles]
        if len(set(names)) < len(names):
            raise ValueError("two profiles have the same name. Rename one.")
        if self.profiles:
            normalised([profile.weight for profile in self.profiles], "the profiles' weights")
        labels = [f"{depth:g}" for depth in self.depths_m]
        if len(set(labels)) < len(labels):
            raise ValueError("depths_m holds a depth twice. Remove one.")
        if max(self.depths_m, default=0) > self.depth_to_rock_m * (1 + 1e-9):
            raise ValueError(
                f"depths_m reaches {max(self.depths_m):g} m, but the rock starts at {self.depth_to_rock_m:g} m. "
                "Give depths within the soil."
            )
        return self

    @property
    def column(self) -> tuple[Layer, ...]:
        """The layers. Of several profiles, those of the one with the greatest weight."""
        return self.layers or max(self.profiles, key=lambda profile: profile.weight).layers

    @property
    def half_space(self) -> Rock:
        """The rock below `column`."""
        own = max(self.profiles, key=lambda profile: profile.weight).rock if self.profiles else None
        rock = own or self.rock
        assert rock is not None
        return rock

    @property
    def depth_to_rock_m(self) -> float:
        """The thickness of the soil. Of several profiles, that of the shallowest."""
        columns = [profile.layers for profile in self.profiles] or [self.column]
        return min(math.fsum(layer.thickness_m for layer in layers) for layers in columns)

    @property
    def vs30(self) -> float:
        """The time-averaged shear-wave velocity of the top 30 m of `column` and its rock, in m/s."""
        left, time = 30.0, 0.0
        for layer in self.column:
            time += min(layer.thickness_m, left) / layer.vs_mps
            left = max(left - layer.thickness_m, 0)
        return 30 / (time + left / self.half_space.vs_mps)

    @property
    def period_s(self) -> float:
        """Four times the time in which a shear wave crosses `column`, which is roughly its fundamental period."""
        return 4 * sum(layer.thickness_m / layer.vs_mps for layer in self.column)

    @property
    def depths(self) -> tuple[float, ...]:
        """The depths in m at which strain and stress are reported: `depths_m`, or else some within each layer."""
        if self.depths_m:
            return tuple(sorted(self.depths_m))
        middles, top = [], 0.0
        for layer in self.column:
            # Liquefaction is a matter of the top 20 m or so, and the spacing widens below.
            parts = math.ceil(layer.thickness_m / max(3, 0.25 * (top + layer.thickness_m / 2)))
            middles += [round(top + layer.thickness_m * (part + 0.5) / parts, 2) for part in range(parts)]
            top += layer.thickness_m
        base = self.depth_to_rock_m
        inside = sorted({depth for depth in middles if 0 < depth < base}) or [round(base / 2, 2)]
        kept = np.linspace(0, len(inside) - 1, min(len(inside), _DEFAULT_DEPTHS)).round().astype(int)
        return tuple(inside[index] for index in kept)

    def alternatives(self) -> list[tuple[str, float, "Soil"]]:
        """Each profile's name, weight and column, all with the same depths. A lone profile has the name ""."""
        if not self.profiles:
            return [("", 1.0, self)]
        weights = normalised([profile.weight for profile in self.profiles], "weights")
        found = []
        for profile, weight in zip(self.profiles, weights, strict=True):
            water_table = self.water_table_m if profile.water_table_m is None else profile.water_table_m
            own = {"layers": profile.layers, "rock": profile.rock or self.rock, "water_table_m": water_table}
            found.append(
                (profile.name, weight, self.model_copy(update=own | {"profiles": (), "depths_m": self.depths}))
            )
        return found

    def check_rock(self, vs30: float) -> None:
        """Refuse rock that is not the ground for which the input motions are made.

        Parameters
        ----------
        vs30
            The site's Vs30 in m/s.
        """
        for name, _, soil in self.alternatives():
            rock = soil.half_space.vs_mps
            if abs(rock / vs30 - 1) > _ROCK_TOLERANCE:
                whose = f" of the profile '{name}'" if name else ""
                raise InputError(
                    f"soil.rock.vs_mps{whose} is {rock:g} m/s, but site.vs30 is {vs30:g} m/s. With [soil], site.vs30 "
                    f"is that of the rock below the column, and the two must agree within {_ROCK_TOLERANCE:.0%}. "
                    f"Set site.vs30 = {rock:g}, or extend the layers down to rock of {vs30:g} m/s."
                )
