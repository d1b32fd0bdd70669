"""Laws of the innovation u, each with mean 0 and variance 1."""

from core.distributions.distribution import Distribution
from core.distributions.ged import Ged
from core.distributions.normal import Normal
from core.distributions.student import Student

DISTRIBUTIONS = {
    prefix + base.name: Distribution(base, skewed=bool(prefix))
    for prefix in ("", "skew_")
    for base in (Normal(), Student(), Ged())
}
