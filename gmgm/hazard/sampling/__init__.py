"""Events and their waveforms: Algorithm 1, importance sampling, and the workers that measure them."""
