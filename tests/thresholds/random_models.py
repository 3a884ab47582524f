"""Random models from textbook parts, and what SciPy's simulations of them show. Nothing here uses bayes_epi."""

from dataclasses import dataclass, field

import numpy as np
from scipy import integrate

PARTS = [
    "latency",
    "relapse",
    "treatment",
    "carriers",
    "waning",
    "births",
    "vaccination",
    "vectors",
    "reservoir",
    "animals",
    "strains",
    "ages",
]
_LONG = 3e5


@dataclass
class Blueprint:
    """The rates are formulas that both a model file and NumPy can read."""

    parts: set[str]
    # Each compartment's first value. Those of people have one for each age.
    people: dict = field(default_factory=dict)
    others: dict = field(default_factory=dict)
    flows: list = field(default_factory=list)
    listed: list = field(default_factory=list)
    # All that carry infection, whether they are listed or not.
    carriers: list = field(default_factory=list)
    sizes: np.ndarray = None
    contacts: np.ndarray = None
    ageing: float = 0.0
    says_who_people_are: bool = False

    def add(self, source, target, rate, name=None):
        self.flows.append((name or f"flow_{len(self.flows)}", source, target, rate))

    def carrier(self, name, is_listed=True, first=0.0, is_person=True):
        if is_person:
            self.people[name] = first * self.sizes
        else:
            self.others[name] = first
        self.carriers.append(name)
        self.listed += [name] * bool(is_listed)


def blueprint(seed):
    rng = np.random.default_rng([26, seed])
    parts = {part for part in PARTS if rng.random() < 0.27}

    def rate(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")

    plan = Blueprint(parts)
    ages = 3 if "ages" in parts else 1
    plan.sizes = np.round(rng.uniform(2e4, 8e4, ages))
    plan.contacts = np.round(rng.uniform(0.1, 0.7, (ages, ages)), 2) if ages > 1 else np.ones((1, 1))
    plan.people = {"S": plan.sizes * (1 - 1e-5), "R": 0 * plan.sizes}
    plan.carrier("I", first=1e-5)
    gamma = rate(0.1, 0.4)
    strength = rate(0.05, 0.3) if rng.random() < 0.3 else rate(0.8, 3)
    plan.add("I", "R", f"{gamma} * I")
    entry, infectious = "I", "I"
    if "latency" in parts:
        plan.carrier(entry := "E", is_listed=rng.random() < 0.5)
        plan.add("E", "I", f"{rate(0.1, 0.5)} * E")
    if "treatment" in parts:
        plan.carrier("T", is_listed=rng.random() < 0.5)
        plan.add("I", "T", f"{rate(0.05, 0.3)} * I")
        plan.add("T", "I", f"{rate(0.01, 0.1)} * T")
        plan.add("T", "R", f"{rate(0.05, 0.3)} * T")
    if "carriers" in parts:
        plan.carrier("K")
        plan.add("I", "K", f"{rate(0.01, 0.05)} * I")
        plan.add("K", "R", f"{rate(0.01, 0.05)} * K")
        infectious = f"(I + {rate(0.1, 0.5)} * K)"
    immune = "R"
    if "relapse" in parts:
        plan.carriers.append("R")
        plan.people[immune := "Z"] = 0 * plan.sizes
        plan.add("R", "I", f"{rate(0.01, 0.04)} * R")
        plan.add("R", "Z", f"{rate(0.02, 0.05)} * R")
    if "waning" in parts:
        plan.add(immune, "S", f"{rate(0.002, 0.02)} * {immune}")
    mixed = "(C @ ({} / N))" if ages > 1 else "({} / N)"
    forces = []
    if "vectors" not in parts or rng.random() < 0.3:
        forces.append(f"{strength * gamma:.3g} * {mixed.format(infectious)}")
    if "vectors" in parts:
        death, size = rate(0.05, 0.2), round(plan.sizes.sum() * rate(1, 5))
        bites = f"{np.sqrt(strength * gamma * death * plan.sizes.sum() / size):.3g}"
        plan.others["Sv"] = size * float(rng.choice([0.1, 1, 3]))
        plan.carrier("Ev", is_listed=rng.random() < 0.5, is_person=False)
        plan.carrier("Iv", is_person=False)
        logistic = f"{2 * death} * (Sv + Ev + Iv) * (1 - (Sv + Ev + Iv) / {2 * size})"
        plan.add(
            None, "Sv", f"{death * size}" if rng.random() < 0.6 or plan.others["Sv"] > size else logistic
        )
        plan.add("Sv", "Ev", f"{bites} * Sv * sum({infectious}) / sum(N)")
        plan.add("Ev", "Iv", f"{rate(0.1, 0.5)} * Ev")
        for name in ("Sv", "Ev", "Iv"):
            plan.add(name, None, f"{death} * {name}")
        forces.append(f"{bites} * Iv / sum(N)")
    if "reservoir" in parts:
        plan.carrier("W", is_person=False)
        decay, half = rate(0.1, 0.5), round(plan.sizes.sum() * 10)
        plan.add(None, "W", f"10 * sum({infectious})")
        plan.add("W", None, f"{decay} * W")
        forces.append(f"{0.5 * strength * gamma * decay:.3g} * W / ({half} + W)")
    if "animals" in parts:
        plan.says_who_people_are = rng.random() < 0.8
        plan.others |= {"Sa": 1e4, "Ra": 0.0}
        plan.carrier("Ia", is_person=False)
        plan.add("Sa", "Ia", f"Sa * ({rate(0.02, 0.15)} * Ia / 1e4 + {rate(0.05, 0.3)} * sum(I) / sum(N))")
        plan.add("Ia", "Ra", "0.2 * Ia")
        forces.append(f"{rate(0.02, 0.1)} * Ia / 1e4")
    force = " + ".join(forces)
    plan.add("S", entry, f"S * ({force})", "infection")
    if "strains" in parts:
        plan.carrier("J", first=3e-6)
        plan.people["S"] = plan.people["S"] - plan.people["J"]
        plan.add("S", "J", f"{strength * rate(0.1, 0.4):.3g} * S * {mixed.format('J')}", "infection_2")
        plan.add("J", immune, "0.2 * J")
    if "vaccination" in parts:
        plan.people["V"] = 0 * plan.sizes
        plan.add("S", "V", f"{rate(0.0005, 0.005)} * S", "vaccination")
        if rng.random() < 0.5:
            plan.add("V", entry, f"0.2 * V * ({force})", "infection_3")
    if "births" in parts:
        mu = rate(2e-4, 2e-3)
        plan.add(
            None, "S[a]" if ages > 1 else "S", f"{mu * plan.sizes.sum() * rng.choice([1, 1.5]):.6g}", "birth"
        )
        for name in plan.people:
            plan.add(name, None, f"{mu} * {name}")
        plan.ageing = 3 * mu * (ages > 1)
    return plan


def tables(plan):
    """The model file's contents."""
    has_ages = len(plan.sizes) > 1
    found = {
        "infected": plan.listed,
        "compartments": {name: v.tolist() if has_ages else v.item() for name, v in plan.people.items()}
        | {name: {"by": [], "value": v} if has_ages else v for name, v in plan.others.items()},
        "expressions": {"N": " + ".join(plan.people)},
        "flows": {
            name: {key: end for key, end in (("from", source), ("to", target)) if end}
            | {"rate": rate if has_ages else rate.replace("sum(", "(")}
            for name, source, target, rate in plan.flows
        },
        "observations": {"cases": {"flow": "infection"}},
    }
    if has_ages:
        found["strata"] = {"age": ["a", "b", "c"]}
        found["parameters"] = {"C": {"contacts": "age", "value": plan.contacts.tolist()}}
    if plan.ageing:
        found["moves"] = {"ageing": {"along": "age", "per_person": plan.ageing}}
    return found | ({"people": list(plan.people)} if plan.says_who_people_are else {})


class Simulation:
    """`immune` is a share of people, the newborn too, who cannot be infected and who still count in N."""

    def __init__(self, plan, immune=0.0, vaccinates=False):
        self.plan, ages = plan, len(plan.sizes)
        people = [*plan.people, "immune"]
        self.places = {name: slice(i * ages, (i + 1) * ages) for i, name in enumerate(people)}
        self.places |= {
            name: slice(ages * len(people) + i, ages * len(people) + i + 1)
            for i, name in enumerate(plan.others)
        }
        self.size = ages * len(people) + len(plan.others) + 1
        self.people, self.immune = people, immune
        self.flows = [
            (name, source, target, compile(rate, name, "eval"))
            for name, source, target, rate in plan.flows
            if vaccinates or name != "vaccination"
        ]
        deaths = (rate for _, source, target, rate in plan.flows if source == "S" and not target)
        self.mortality = float(next(deaths, "0").split("*")[0])
        self.infected = np.concatenate([np.arange(self.size)[self.places[name]] for name in plan.carriers])

    def slopes(self, _, y):
        values = {name: y[place] for name, place in self.places.items()}
        values |= {"N": sum(values[name] for name in self.people), "C": self.plan.contacts, "sum": np.sum}
        change, places = np.zeros(self.size), self.places
        for name, source, target, code in self.flows:
            rate = eval(code, values)
            if name == "birth":
                change[places["S"].start] += (1 - self.immune) * rate
                change[places["immune"].start] += self.immune * rate
                continue
            if source:
                change[places[source]] -= rate
            if target:
                change[places[target]] += rate
            if name.startswith("infection"):
                change[-1] += np.sum(rate)
        change[places["immune"]] -= self.mortality * values["immune"]
        for name in self.people if self.plan.ageing else ():
            older = self.plan.ageing * values[name][:-1]
            change[places[name]] += np.r_[0, older] - np.r_[older, 0]
        return change

    def start(self):
        y = np.zeros(self.size)
        for name, value in (self.plan.people | self.plan.others).items():
            y[self.places[name]] = value
        return y

    def solve(self, y, atol, events=None):
        return integrate.solve_ivp(self.slopes, (0, _LONG), y, "LSODA", rtol=1e-8, atol=atol, events=events)

    def disease_free(self):
        y = self.start()
        y[self.infected] = 0
        y[self.places["S"]] = (1 - self.immune) * self.plan.sizes
        y[self.places["immune"]] = self.immune * self.plan.sizes
        y = self.solve(y, 1e-6).y[:, -1] if {"births", "vectors"} & self.plan.parts else y
        y[self.infected] = 0
        return y

    def introduction_grows(self):
        y, seed = self.disease_free(), 1e-9
        y[self.infected] = seed

        def decided(_, y):
            return abs(np.log(max(y[self.infected].mean(), 1e-300) / seed)) - np.log(1e4)

        decided.terminal = True
        atol = np.where(np.isin(np.arange(self.size), self.infected), 1e-18, 1e-6)
        solution = self.solve(y, atol, decided)
        assert solution.status == 1, "the rates leave the answer unclear"
        return solution.y[self.infected, -1].mean() > seed

    def final_size(self, from_start):
        y = self.start() if from_start else self.disease_free()
        y[self.infected] += 0 if from_start else 1e-6
        return self.solve(y, 1e-12).y[-1, -1] / self.plan.sizes.sum()
