"""From a rough optimum to an exact one: its mesh, its arcs, and the checks that it is put to."""
