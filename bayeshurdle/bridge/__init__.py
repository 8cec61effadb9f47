"""The way to PyMC and back. `variables` loads PyMC, which is slow, so import its users late."""
