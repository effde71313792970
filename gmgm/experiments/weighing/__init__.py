"""Weights for the branches of a logic tree, from how well each model predicts records.

The `observed` records are held against the `predictions` of the `candidates`. `stacking` finds the mixture that fits
best, and `weights` puts it in tables.
"""
