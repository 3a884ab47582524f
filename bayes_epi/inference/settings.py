"""The options of a fit, and what each method hands back."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from bayes_epi.errors import InputError, Note, require_known, whole_number
from bayes_epi.keywords import option

OPTIMISERS = ("trf", "l-bfgs-b", "tnc", "trust-constr", "grid")
# The method of a fit with chance.
PARTICLE_MCMC = "particle_mcmc"
# The settings that only some methods use.
_USED_BY = {
    "chains": ("nuts", "laplace", PARTICLE_MCMC),
    "draws": ("nuts", "laplace", PARTICLE_MCMC),
    "tune": ("nuts", PARTICLE_MCMC),
    "target_accept": ("nuts",),
    "weights": ("lsq",),
    "optimiser": ("lsq",),
}


def new_seed() -> int:
    return secrets.randbelow(2**31)


def check_chance_options(stochastic: bool, particles: int | None, method: str = "nuts") -> None:
    if particles is not None and not stochastic:
        raise InputError(
            f"{option('particles')} belongs to the particle filter. Add {option('stochastic', True)}, or leave it out."
        )
    if stochastic and method != "nuts":
        raise InputError(
            f"{option('stochastic', True)} has its own method, particle MCMC. Leave out {option('method', method)}."
        )


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `fit`. docs/fitting.md explains each."""

    seed: int
    chains: int = 4
    draws: int = 1000
    tune: int = 400
    target_accept: float = 0.85
    starts: int | None = None
    retry: bool = True
    progress: bool = False
    # For least squares: "none", "mean", "variance", or a weight for each stream.
    weights: str | Mapping[str, float] | None = None
    # For least squares: one of OPTIMISERS. With "grid", `grid` is the number of points along each parameter.
    optimiser: str = "trf"
    grid: int | None = None
    # With chance: the particles of the filter, if it is not to choose them itself.
    particles: int | None = None

    def __post_init__(self) -> None:
        limits = {"seed": (0, 2**63 - 1), "chains": (1, 64), "draws": (4, 100_000), "tune": (10, 100_000)}
        optional = {"starts": (1, 10_000), "grid": (2, 1_000_000), "particles": (1, 10_000_000)}
        limits |= {name: ends for name, ends in optional.items() if getattr(self, name) is not None}
        for name, (lowest, highest) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), lowest, highest))
        if not 0 < self.target_accept < 1:
            raise InputError(
                f"target_accept is {self.target_accept}. Give a number between 0 and 1, such as 0.9."
            )
        object.__setattr__(self, "optimiser", str(self.optimiser).lower())
        require_known(self.optimiser, OPTIMISERS, f'unknown optimiser "{self.optimiser}"')
        if self.grid is not None and self.optimiser != "grid":
            raise InputError(
                f"grid is the size of a grid search. Add {option('optimiser', 'grid')}, or leave it out."
            )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From those of a public function's arguments that are settings. A seed that is not given is drawn."""
        given = {item.name: arguments[item.name] for item in fields(cls) if item.name in arguments}
        seed = given.pop("seed")
        return cls(new_seed() if seed is None else seed, **given)

    def require_used(self, methods: Collection[str], defaults: Mapping[str, Any] | None = None) -> None:
        """Refuse a setting that none of these methods would use, unless it has its default."""
        for name, users in _USED_BY.items():
            default = (defaults or {}).get(name, getattr(Settings, name))
            if getattr(self, name) != default and set(users).isdisjoint(methods):
                raise InputError(
                    f"{option(name)} has no effect on {' or '.join(methods)}: it is for {', '.join(users)}. "
                    "Leave it out, or choose another method."
                )

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of random numbers for one purpose, so that changing one step does not shift the others."""
        return np.random.default_rng([self.seed, *purpose.encode()])


@dataclass(frozen=True)
class Estimate:
    # Each input's values as (chain, draw, its own dimensions). An optimum is one draw.
    inputs: dict[str, np.ndarray]
    # The sampler's statistics, as (chain, draw).
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    # Plain numbers, lists and text for run.json.
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    # With chance: each draw's compartments and flows by name, as (chain, draw, day, groups).
    paths: dict[str, np.ndarray] = field(default_factory=dict)
