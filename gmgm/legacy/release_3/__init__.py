"""How release 3 made a triaxial motion: one random stream for each batch, and each motion forced to its spectrum."""
