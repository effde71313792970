"""The intensity measures that describe a motion (its traits), and their normal form. All are natural logarithms."""

import torch
from torch import Tensor
from torch.nn import functional

PERIODS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0)  # s
PEAK_NAMES = ("PGA", "PGV", *(f"SA({period})" for period in PERIODS))
NAMES = (*PEAK_NAMES, "D5-95", "D5-75 share", "pulse", "kurtosis", *(f"V/H({period})" for period in PERIODS))
TRAITS = len(NAMES)
PEAKS = slice(0, len(PEAK_NAMES))  # RotD50, in cm and s
SPECTRUM = slice(2, PEAKS.stop)
SHAPES = slice(PEAKS.stop, PEAKS.stop + 4)
DURATION, EARLY_SHARE, PULSE, KURTOSIS = range(SHAPES.start, SHAPES.stop)
VERTICAL = slice(SHAPES.stop, TRAITS)
JUDGED = ("PGA", "PGV", "SA(0.2)", "SA(1.0)", "SA(3.0)")  # the measures by which a fit is chosen and reported

# A stiff oscillator cannot fall far below PGA, so ln(SA / PGA) is skewed there. It is normal through a softplus.
STIFF = slice(2, 4)
_KNEE, _LEAST_RATIO = 0.15, -0.04
AMPLITUDES = [0, 1, *range(STIFF.stop, PEAKS.stop)]  # the peaks whose normal form is their own logarithm

# The pulse's logit has a long upper tail, and scatters more where it is high. This power of its odds does neither.
_PULSE_POWER = -0.25


def to_normal(traits: Tensor) -> Tensor:
    """The form in which traits are about jointly normal."""
    out = traits.clone()
    above = (traits[:, STIFF] - traits[:, :1] - _LEAST_RATIO).clamp(min=0.02)
    out[:, STIFF] = _KNEE * torch.log(torch.expm1(above / _KNEE))
    out[:, PULSE] = torch.expm1(_PULSE_POWER * traits[:, PULSE]) / _PULSE_POWER
    return out


def from_normal(values: Tensor) -> Tensor:
    out = values.clone()
    out[:, STIFF] = values[:, :1] + _LEAST_RATIO + _KNEE * functional.softplus(values[:, STIFF] / _KNEE)
    out[:, PULSE] = torch.log1p((_PULSE_POWER * values[:, PULSE]).clamp(min=-0.6)) / _PULSE_POWER  # up to 0.975
    return out


def stiff_slopes(values: Tensor) -> Tensor:
    """The derivative of ln SA of each stiff oscillator with respect to its normal form."""
    return torch.sigmoid(values[:, STIFF] / _KNEE)


def scales_with_pga() -> Tensor:
    """1 for each trait but PGA that, in the normal form, rises with the amplitude of the motion; else 0."""
    scales = torch.zeros(TRAITS)
    scales[1 : PEAKS.stop] = 1
    scales[STIFF] = 0
    return scales
