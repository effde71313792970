"""The regression that draws a motion's traits: `observations` -> `fitting` -> `regression`, with its `ensemble`."""
