"""The rupture table: ruptures at a site with their rates and amplitudes, as another program computed them."""
