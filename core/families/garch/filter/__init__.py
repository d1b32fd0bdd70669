"""The filter of every GARCH family. Read it in this order:

- `offsets` says where each number stands in the kernels' arrays, and `packing` fills them.
- `branch` is one regime's step from one set of lags.
- `rules` is what each family does with the lags, and `kernel` the loop over the days.
- `quadrature` and `bins` are two ways to integrate over the paths of `path_dependent`.
- `engines` runs those kernels, and `filter` is the `Filter` that the rest of the core sees.
"""
