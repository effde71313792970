"""The tectonic settings that ground-motion models tell apart."""

CRUSTAL = "crustal"  # shallow earthquakes of active regions
STABLE = "stable"  # those of stable continental crust
INTERFACE = "interface"
INTRASLAB = "intraslab"
TECTONICS = (CRUSTAL, STABLE, INTERFACE, INTRASLAB)  # an array of settings holds positions in this tuple
SUBDUCTION = (INTERFACE, INTRASLAB)
