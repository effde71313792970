"""Studies of how far the hazard moves with a model's architecture, seed, checkpoint and training earthquakes."""
