"""A ground-motion model (GMM) of the user's own, as the source of a waveform model's amplitudes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gmgm.errors import FieldError, InputError, suggest
from gmgm.gmm import Gmm, Scenarios, get_gmm
from gmgm.motions import ValidRange
from gmgm.motions.measures import parse_measure
from gmgm.motions.tectonics import CRUSTAL, TECTONICS

_ANYWHERE = ValidRange((0.0, 10.0), (0.0, 2e4), (10.0, 1e4))
# Units are judged at Mw 7, 20 km and 400 m/s. Published GMMs give a PGA of 80 to 800 cm/s^2 there, and a PGV of 8 to
# 50 cm/s. Values in g, in m/s^2 or in m/s fall far below these limits.
_PROBE = (7.0, 20.0, 400.0)
_LEAST_ACCELERATION, _LEAST_VELOCITY = 15.0, 1.5
_LARGEST_MEDIAN, _LARGEST_SIGMA = 1e5, 3.0


class AmplitudeModel(Protocol):
    """A lognormal ground-motion model (GMM) of your own, for `with_amplitudes` or a branch's `amplitudes`.

    Attributes
    ----------
    measures
        The intensity measures that it gives: any of "PGA", "PGV" (unfiltered) and "SA(T)", the 5%-damped
        pseudo-spectral acceleration at a period of T seconds. They are taken to be RotD50.

    Notes
    -----
    These attributes are optional: `name`; `tectonics`, which is "crustal" (the default), "stable", "interface" or
    "intraslab"; `valid_range`, a `ValidRange`; and `component`, the name of its horizontal component, for reports.
    """

    @property
    def measures(self) -> Sequence[str]: ...

    def predict(self, measure: str, scenarios: Scenarios) -> tuple[ArrayLike, ArrayLike]:
        """The natural logarithm of the median, and the total standard deviation of that logarithm.

        Parameters
        ----------
        measure
            One of `measures`, as it is written there.
        scenarios
            Arrays of one length, as the attributes `mw`; `rrup`, `rjb`, `rx`, `ztor`, `width` and `zhyp` in km; `dip`
            and `rake` in degrees; `vs30` in m/s; and the basin depths `z1_m` and `z2p5_km`, which are NaN if unknown.
            Where a rupture has no geometry, `rake` is NaN, `rjb` equals `rrup`, and the fault is vertical.

        Returns
        -------
        ln_median, sigma
            Each has a value for every scenario, or one for all. The median is in cm/s^2, or in cm/s for PGV.
        """
        ...


def as_gmm(source: "str | Gmm | AmplitudeModel", region: str | None = None, tectonics: str | None = None) -> Gmm:
    """The GMM that a name stands for, or a user's object as a GMM whose every answer is checked."""
    if isinstance(source, str):
        return get_gmm(source, region, tectonics)
    if isinstance(source, Gmm):
        return (
            get_gmm(source.name, region or source.region, tectonics or source.tectonics)
            if region or tectonics
            else source
        )
    return UserGmm(source, region, tectonics)


class UserGmm(Gmm):
    """An `AmplitudeModel` behind the interface of the built-in GMMs."""

    regions = ("global",)
    velocities = ("PGV", "PGV_raw")

    def __init__(self, model: AmplitudeModel, region: str | None = None, tectonics: str | None = None) -> None:
        self.model, self.region = model, self.regions[0]
        self.name = str(getattr(model, "name", type(model).__name__))
        if isinstance(model, type):
            raise InputError(f"{model.__name__} is a class. Give an object of it: {model.__name__}().")
        if not hasattr(model, "measures") or not callable(getattr(model, "predict", None)):
            raise InputError(
                f"A {type(model).__name__} cannot give amplitudes. Give the name of a GMM, or an object with a list "
                "`measures` and a method `predict(measure, scenarios)`, as gmgm.AmplitudeModel describes."
            )
        if region is not None:
            raise FieldError(f"region is for the built-in GMMs, and {self.name} is your own. Leave it out.", "region")
        self.tectonics = str(tectonics or getattr(model, "tectonics", None) or CRUSTAL).strip().lower()
        if self.tectonics not in TECTONICS:
            raise FieldError(
                f"{self.name}: '{self.tectonics}' is no tectonic setting. {suggest(self.tectonics, TECTONICS)}",
                "tectonics",
            )
        self.settings = (self.tectonics,)
        self.component = str(getattr(model, "component", "RotD50"))
        self.valid_range = getattr(model, "valid_range", _ANYWHERE)
        if not isinstance(self.valid_range, ValidRange):
            raise InputError(f"{self.name}.valid_range is {self.valid_range!r}. Make it a gmgm.ValidRange.")
        self._pga, self._pgv, self._spectral = self._read_measures()
        self._check_units()

    @property
    def label(self) -> str:
        return self.name

    @property
    def periods(self) -> np.ndarray:
        return np.array(list(self._spectral))

    def refusal(self, name: str) -> str | None:
        standard = parse_measure(name).name
        if (standard == "PGA" and not self._pga) or (standard in self.velocities and not self._pgv):
            return f"{self.name} does not predict {standard}. Add it to the object's `measures`."
        return super().refusal(name)

    def _evaluate(self, columns: np.ndarray, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        names = [self._pga, self._pgv, *self._spectral.values()]
        ln_median, sigma = zip(*(self._predict(names[column], s) for column in columns), strict=True)
        return np.array(ln_median), np.array(sigma)

    def _read_measures(self) -> tuple[str, str, dict[float, str]]:
        """The object's own spelling of PGA, of PGV (either is empty if it lacks it), and of SA at each period."""
        pga = pgv = ""
        spectral: dict[float, str] = {}
        listed = self.model.measures
        if isinstance(listed, str) or callable(listed) or not len(listed):
            raise InputError(f'{self.name}.measures is {listed!r}. Make it a list, such as ["PGA", "SA(1.0)"].')
        for name in listed:
            try:
                measure = parse_measure(name)
            except InputError as error:
                raise InputError(f"{self.name}.measures: {error}") from None
            if measure.name == "PGA":
                pga = name
            elif measure.name in self.velocities:
                pgv = name
            elif measure.sa_period is not None:
                spectral[measure.sa_period] = name
            else:
                raise InputError(f"{self.name}.measures: '{name}' cannot be held. List only PGA, PGV and SA(T).")
        return pga, pgv, dict(sorted(spectral.items()))

    def _predict(self, name: str, s: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        count, call = len(s.mw), f"{self.name}.predict('{name}', scenarios)"
        copies = Scenarios(*(np.array(np.broadcast_to(column, count), float) for column in s))
        answer = self.model.predict(name, copies)
        try:
            ln_median, sigma = (np.broadcast_to(np.asarray(part, float), count) for part in answer)
        except (TypeError, ValueError):
            raise InputError(
                f"{call} must return two things, ln median and sigma, each one number or an array of {count} for "
                f"{count} scenarios."
            ) from None
        checks = {
            "ln median": (ln_median, np.isfinite(ln_median) & (ln_median < np.log(_LARGEST_MEDIAN))),
            "sigma": (sigma, (sigma >= 0) & (sigma <= _LARGEST_SIGMA)),
        }
        for what, (values, good) in checks.items():
            if not good.all():
                row = int(good.argmin())
                geometry = " That rupture has no geometry, so its rake is NaN." if copies.reduced[row] else ""
                raise InputError(
                    f"{call} gave a {what} of {values[row]:g} for Mw {s.mw[row]:g} at {s.rrup[row]:g} km. Return the "
                    f"natural logarithm of the median in cm/s^2 (cm/s for PGV), and a sigma from 0 to "
                    f"{_LARGEST_SIGMA:g}.{geometry if np.isnan(values[row]) else ''}"
                )
        return ln_median, sigma

    def _check_units(self) -> None:
        """Refuse medians that are plainly in g, in metres or in base-10 logarithms."""
        if self.valid_range.outside(*_PROBE):
            return
        mw, rrup, vs30 = _PROBE
        rupture = {"rjb": rrup, "rx": -rrup, "ztor": 0.0, "dip": 90.0, "rake": 0.0, "width": 15.0, "zhyp": 10.0}
        probe = Scenarios(*np.array([[mw], [rrup], [vs30]]), **{key: np.array([x]) for key, x in rupture.items()})
        short = [name for period, name in self._spectral.items() if period <= 1]
        groups = [([self._pga], _LEAST_ACCELERATION, "cm/s^2"), (short, _LEAST_ACCELERATION, "cm/s^2")]
        for names, least, unit in [*groups, ([self._pgv], _LEAST_VELOCITY, "cm/s")]:
            medians = {name: float(np.exp(self._predict(name, probe)[0][0])) for name in names if name}
            if medians and max(medians.values()) < least:
                name = max(medians, key=medians.__getitem__)
                raise InputError(
                    f"{self.name} gives a median {name} of {medians[name]:.3g} {unit} for Mw {mw:g} at {rrup:g} km, "
                    f"which is too weak to be in that unit. Return the natural logarithm of the median in {unit}: "
                    "add ln(980.665) to a logarithm of g, and ln(100) to one of metres."
                )
