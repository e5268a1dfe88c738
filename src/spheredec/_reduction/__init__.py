"""From a basis to a triangular form that is cheap to search."""
