"""Sources that a job types: a geometry, magnitudes and an occurrence model."""
