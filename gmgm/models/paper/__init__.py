"""The `paper` preset: the published networks, on raw samples, at their own width or narrowed."""
