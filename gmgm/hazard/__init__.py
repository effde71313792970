"""Waveform-based and conventional hazard: sources, catalogues, sampling, curves and logic trees."""
