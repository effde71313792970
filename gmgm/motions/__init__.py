"""Accelerograms, their filters, intensity measures and spectra."""

from gmgm.motions.motions import G, Motions
from gmgm.motions.protocol import ValidRange, WaveformModel

__all__ = ["G", "Motions", "ValidRange", "WaveformModel"]
