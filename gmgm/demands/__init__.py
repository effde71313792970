"""The hazard of a user's own structure, from a few hundred analyses.

On the way out, `planning` and `choice` pick the motions, and `export` writes them with their `plan`. On the way back,
`responses` reads the user's table, `tails` tells which end of each response is the hazard, `predictions` regresses it
on the catalogue, `estimates` and `fragility` give the `answers`, and `tables` and `pelicun` lay them out.
"""
