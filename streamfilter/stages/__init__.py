"""One file per stage: its parameters, its state, and its calls to kernels."""
