"""Train, score, select and evaluate models."""
