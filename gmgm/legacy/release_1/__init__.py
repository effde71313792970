"""The `paper` networks of release 1, which are not quite the authors'."""
