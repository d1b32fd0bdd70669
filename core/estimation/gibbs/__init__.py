"""The papers' own samplers, which draw the regimes day by day.

They check `auto`, so they use none of its filters: only the likelihood of one path of regimes.
"""

from core.estimation.gibbs.plans import griddy_steps, regression_steps
from core.estimation.gibbs.sampler import Sampler

SAMPLERS = {
    sampler.name: sampler
    for sampler in (
        Sampler("griddy_gibbs", griddy_steps),
        Sampler("metropolis_gibbs", regression_steps),
    )
}
