"""Variance recursions. One is a file here and a line below: `recursion.py` says what it
supplies."""

from typing import TYPE_CHECKING

from core.compute.registry import Registry

if TYPE_CHECKING:
    from core.families.garch.recursions.recursion import Recursion

RECURSIONS: "Registry[Recursion]" = Registry("recursion", __name__)
RECURSIONS.register("garch", ".garch:Garch")
RECURSIONS.register("gjr", ".gjr:Gjr")
RECURSIONS.register("tgarch", ".tgarch:Tgarch")
RECURSIONS.register("egarch", ".egarch:Egarch")
RECURSIONS.register("aparch", ".aparch:Aparch")
RECURSIONS.register("nagarch", ".nagarch:Nagarch")
RECURSIONS.register("igarch", ".igarch:Igarch")
