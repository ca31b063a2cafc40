"""The files that a run is given: which are cubes, whose labels they are, and how to read them."""
