"""Real returns, and small requests, that the tests of the job kinds share."""

from tests import sp500

RETURNS, DATES = sp500.RETURNS[2000:2600].tolist(), sp500.DATES[2000:2600]

GARCH = {"family": "haas", "regimes": 1}
ML = {"type": "ml"}
PARAMETERS = {"mu[1]": 0.06, "mu[2]": -0.09, "omega[1]": 0.3, "omega[2]": 2.0}
PARAMETERS |= {"alpha1[1]": 0.35, "alpha1[2]": 0.1, "beta1[1]": 0.2, "beta1[2]": 0.6}
PARAMETERS |= {"p[1,1]": 0.98, "p[2,2]": 0.96}
KNOWN = {"model": {"family": "path_dependent"}, "parameters": PARAMETERS}


def days(start=0, stop=400):
    return {"returns": RETURNS[start:stop], "dates": DATES[start:stop]}


def codes(job):
    return {warning["code"] for warning in job["result"]["warnings"]}
