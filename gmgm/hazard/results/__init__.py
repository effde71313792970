"""A result: its folder, its tables and its warnings."""
