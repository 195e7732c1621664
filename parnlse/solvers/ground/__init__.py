"""Ground states: a search on coarse grids chooses a start, and a relaxation on the user's grid ends it."""
