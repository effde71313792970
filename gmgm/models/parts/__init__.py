"""Pieces of network that the compact and the triaxial presets share."""
