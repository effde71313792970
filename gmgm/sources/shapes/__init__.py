"""Where ruptures of a given magnitude lie, and their distances from a site. Typed and NRML sources share these."""
