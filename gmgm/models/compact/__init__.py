"""The `compact` preset: small networks that shape the envelopes of band-limited noise."""
