"""The compiled parts of every registered recursion. Each takes the recursion's code first."""

from core.compute.jit import switch
from core.families.garch.recursions import RECURSIONS

_ALL = RECURSIONS.seal()

inverse_sd_of = switch(__name__, [recursion.inverse_sd for recursion in _ALL])
level_of = switch(__name__, [recursion.level for recursion in _ALL])
shocks_of = switch(__name__, [recursion.shocks for recursion in _ALL])
