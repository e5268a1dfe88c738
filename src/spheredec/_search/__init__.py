"""Triangular problems in, integer vectors out. `driver.solve` is the way in."""
