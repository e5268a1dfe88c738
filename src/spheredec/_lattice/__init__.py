"""`Lattice` and its questions."""
