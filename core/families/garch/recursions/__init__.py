"""Variance recursions. Each is linear in a level v (h, its root or its log) and two shock terms:

v[t] = omega + Σ alpha_i first[t-i] + Σ gamma_i second[t-i] + Σ beta_j v[t-j] + Σ c_x x[t]
"""

from core.families.garch.recursions.egarch import Egarch
from core.families.garch.recursions.garch import Garch
from core.families.garch.recursions.gjr import Gjr
from core.families.garch.recursions.recursion import Recursion
from core.families.garch.recursions.tgarch import Tgarch

RECURSIONS: dict[str, Recursion] = {
    recursion.name: recursion for recursion in (Garch(), Gjr(), Tgarch(), Egarch())
}
