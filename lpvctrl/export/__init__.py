"""Controllers as C code and as tables."""
