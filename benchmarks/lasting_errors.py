"""What `autocorrelation` costs, where errors last and where none do: python benchmarks/lasting_errors.py DATA_SETS"""

import json
import sys
import time

import bayes_epi as be

DAYS = 105
TRUTH = {"beta": 0.44, "gamma": 0.2, "I0": 20, "cases_overdispersion": 0.09}
DAILY_CORRELATIONS = {"lasting": 0.85, "independent": False}


def cpu_seconds(model: be.Model, data: be.Data, seed: int) -> float:
    began = time.process_time()
    be.fit(model, data, seed=seed, chains=2, starts=3, progress=False)
    return time.process_time() - began


def factor_on_time(correlation: float, data_sets: int) -> float:
    """The two models take turns, so that a change in the machine's speed affects both."""
    plain = be.load_model("sir").set(N=1e6)
    models = (plain, plain.set({"cases.autocorrelation": True}))
    truth = plain.set(TRUTH | {"cases.autocorrelation": correlation})
    seconds = []
    for seed in range(data_sets + 1):
        data = be.simulate_data(truth, DAYS, seed=seed)
        seconds.append([cpu_seconds(model, data, seed) for model in models])
    without, with_key = map(sum, zip(*seconds[1:], strict=True))  # the first round compiles
    return with_key / without


if __name__ == "__main__":
    count = int(sys.argv[1])
    print(json.dumps({name: factor_on_time(value, count) for name, value in DAILY_CORRELATIONS.items()}))
