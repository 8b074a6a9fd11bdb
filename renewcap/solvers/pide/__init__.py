"""The parts of `solver=grid`: a mesh, the jump terms on it, the march back in time, and what is stored."""
