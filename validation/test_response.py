"""What `response` does to the answers of `surveillance` when nobody responds. `pytest -s` prints the figures."""

import numpy as np

import bayes_epi as be

LAST_DAY, BEDS = "2020-05-27", 3000
LATENT_DAYS = INFECTIOUS_DAYS = 3


def true_rt():
    """The growth of infections in the model behind `simulated_icu`, as an Rt with the durations of `surveillance`."""
    truth = be.load_model("turkey_icu").set(S0=5e6, R0=2.6, c=0.01, mu1=0.001)
    # Row 77 holds the infections of the last day, and row 78 those of the next.
    infections = be.simulate(truth, 80).set_index("t")["infection"]
    growth = np.log(infections[78] / infections[77])
    return (1 + growth * LATENT_DAYS) * (1 + growth * INFECTIOUS_DAYS)


def test_an_unchecked_epidemic_needs_response_set_to_zero():
    data, truth = be.read_data("simulated_icu", end=LAST_DAY), true_rt()
    assert be.read_data("simulated_icu", end="2020-06-24").series("icu").max() > BEDS
    rt, chance = {}, {}
    for name, changes in {"default": {}, "none": {"response": 0}}.items():
        model = be.load_model("surveillance").set(changes, N=5e6)
        fit = be.fit(model, data, weekly=True, seed=1, progress=False)
        rt[name] = fit.summary().loc["Rt_latest", ["lower", "estimate", "upper"]].to_numpy(float)
        chance[name] = be.forecast(fit, 28, capacity={"icu": BEDS}).capacities()["probability"].item()
        print(f"{name}: Rt {rt[name].round(2)}, truth {truth:.2f}; chance of full beds {chance[name]:.0%}")
    assert rt["none"][0] < truth < rt["none"][2]
    # The manual warns of these two.
    assert rt["default"][1] < rt["none"][1] - 0.1
    assert chance["default"] < 0.5 < chance["none"]
