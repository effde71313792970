"""From a user's files to a dataset: `inputs`, then `pairing`, `labels` and `doubts`, in the order of `build`."""
