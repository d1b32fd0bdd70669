"""Upload a file, fit a model and print its risk.

    python examples/client.py URL FILE

Set REGIMEVOL_TOKEN if the service has keys.
"""

import sys

from regimevol_client import Client, Forecast, ServiceError

MODEL = {"family": "haas", "regimes": 2, "distribution": "student", "shared": ["mu", "nu"]}


def show_risk(forecast: Forecast) -> None:
    result = forecast.result
    for risk in result["steps"][-1]["cumulative"]["risk"]:
        period = f"{result['horizon']} days after {result['origin']}"
        print(f"{period}, at {risk['level']}: VaR {risk['var']:.3g}, ES {risk['es']:.3g}")


def main(service: Client, file: str) -> None:
    fit = service.fit(file, last=1000, model=MODEL)
    if not fit.converged:  # a job that succeeded may still not have converged
        sys.exit("The fit did not converge.")
    for name, summary in fit.result["parameters"].items():
        print(f"{name:10} {summary['estimate']:9.4f} ± {summary['sd']:.4f}")
    show_risk(fit.forecast(horizon=10))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    try:
        with Client(sys.argv[1]) as service:
            main(service, sys.argv[2])
    except ServiceError as error:
        sys.exit(str(error))
