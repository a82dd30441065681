"""Python functions that Numba compiles once, and the threads that run them."""
