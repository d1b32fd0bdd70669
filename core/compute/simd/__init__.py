"""Explicit SIMD for numba kernels.

A filter is serial in time, so the parallelism goes across parameter vectors: one in each lane.
`Lanes` is an LLVM vector with Python's operators, so a kernel reads like scalar code and is
packed whatever the auto-vectoriser thinks of its loops. The functions here take plain floats
too, which lets scalar kernels share the recursions and the densities.
"""
