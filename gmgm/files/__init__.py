"""Reading what users type, and writing so that a crash loses nothing."""
