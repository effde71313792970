"""The `paper` networks of release 1, which are not quite the authors'. Stored models and runs need them unchanged."""
