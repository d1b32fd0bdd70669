"""Computing: the kernel cache, SIMD, threads, progress, and the registries of parts."""
