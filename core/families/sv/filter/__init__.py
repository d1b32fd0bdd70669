"""Filters for stochastic volatility: e = exp(h/2) u, with h = omega + rho h[t-1] + sigma v.

`grid` is exact: it integrates h on a grid (`grid`, `transition`, `forward`, `backward`).
`kim` has the four approximations of Billio and Cavicchioli (2013).
"""
