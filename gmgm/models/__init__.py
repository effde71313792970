"""Networks, the Lightning modules that train them, and the saved model. `card` needs no torch."""
