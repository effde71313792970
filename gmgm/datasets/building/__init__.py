"""From a user's files to a dataset: `inputs`, then `pairing`, `labels` and `suspects`, in the order of `build`."""
