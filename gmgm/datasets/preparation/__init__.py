"""From a dataset to what a model trains on: `onsets` and `split`, in the order of `prepare`."""
