"""Hazard curves: estimated from measured waveforms, or integrated from a conventional model."""
