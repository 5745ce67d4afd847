"""How kernels are compiled, and their vector types."""
