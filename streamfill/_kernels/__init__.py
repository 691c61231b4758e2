"""Compiled numerical code. Kernels work in place on arrays that the models own."""
