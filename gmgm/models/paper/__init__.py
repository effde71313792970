"""The `paper` preset: the published networks, on raw samples. None has been trained to the end here."""
