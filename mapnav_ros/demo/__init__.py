"""`mapnav demo`: the whole job in the simulated town, with the nodes or without."""
