"""The hazard of a user's own structure, from a few hundred analyses.

`choice` picks the motions, `plan` stores them with what is needed later, `responses` reads the user's table,
`predictions` regresses it on the catalogue, `estimates` and `fragility` give the answers, and `tables` lays them out.
"""
