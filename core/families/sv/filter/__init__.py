"""Filters for stochastic volatility: e = exp(h / 2) u, with h = omega + rho h[t-1] + sigma v.

The exact filter integrates h on a grid. Start at `grid`, and then read in this order:

    placement    where the nodes lie at each resolution
    forward      the loop over days: `prediction` or `leverage`, and then `update`
    transition   the weights of a Gaussian step between nodes
    workspace    the arrays that the loop works in, and `record`, the days that it writes down
    passes       calling that loop for a batch of parameter vectors
    series       the `series` table, with the smoother in `backward` and the PIT in `tails`

`moments` is a cheap approximation, which only proposes. `kim`, with its kernels in `kalman`, has
the four approximations of Billio and Cavicchioli (2013). All share `inputs`, `state` and `summary`.

In shapes, B counts parameter vectors, T days, K regimes and C nodes of h.
"""
