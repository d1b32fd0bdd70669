"""Registers the parts before any kernel is built, fits them, and prints the estimates as JSON."""

import json
import sys

import numpy as np

from core.distributions import SYMMETRIC
from core.families.garch.recursions import RECURSIONS

RECURSIONS.register("rises_apart", "tests.core.outside.parts:RisesApart")
SYMMETRIC.register("contaminated", "tests.core.outside.parts:Contaminated")


def main():
    from core.compute.control import Control
    from core.estimation.fit import fit
    from core.estimation.posterior.results import Method
    from core.model.data import Data
    from service.report.wording import describe_model
    from service.schemas.model import ModelSpec

    data = Data(np.array(json.load(sys.stdin)))
    parts = {"variance": {"type": "rises_apart"}, "distribution": "contaminated"}
    spec = ModelSpec.model_validate({"family": "haas", "regimes": 1, **parts})
    result = fit(spec.build(data), data, {}, Method(type="ml"), 0, Control())
    answer = {"parameters": result.estimate.parameters, "log_likelihood": result.log_likelihood}
    print(json.dumps(answer | {"title": describe_model(result.model)}))


if __name__ == "__main__":
    main()
