"""Waveform-based probabilistic seismic hazard analysis with ground-motion generative models."""

__version__ = "0.1.0"
