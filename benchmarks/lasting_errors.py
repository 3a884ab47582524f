"""What the default costs beside `autocorrelation = false`: python benchmarks/lasting_errors.py DATA_SETS"""

import json
import sys
import time

import bayes_epi as be

TRUTH = {"beta": 0.44, "gamma": 0.2, "I0": 20, "cases_overdispersion": 0.09}
# The errors' daily correlation, the days in all, and the days in a row.
DESIGNS = {
    "lasting": (0.85, 105, 1),
    "independent": (False, 105, 1),
    "independent_weeks": (False, 105, 7),
    "independent_month": (False, 28, 1),
}


def cpu_seconds(model: be.Model, data: be.Data, seed: int) -> float:
    began = time.process_time()
    be.fit(model, data, seed=seed, chains=2, starts=3, progress=False)
    return time.process_time() - began


def factor_on_time(correlation: float, days: int, period: int, data_sets: int) -> float:
    """The two models take turns, so that a change in the machine's speed affects both."""
    default = be.load_model("sir").set(N=1e6)
    models = (default.set({"cases.autocorrelation": False}), default)
    truth = default.set(TRUTH | {"cases.autocorrelation": correlation})
    seconds = []
    for seed in range(data_sets + 1):
        data = be.simulate_data(truth, days, seed=seed, period=period)
        seconds.append([cpu_seconds(model, data, seed) for model in models])
    turned_off, by_default = map(sum, zip(*seconds[1:], strict=True))  # the first round compiles
    return by_default / turned_off


if __name__ == "__main__":
    count = int(sys.argv[1])
    print(json.dumps({name: factor_on_time(*design, count) for name, design in DESIGNS.items()}))
