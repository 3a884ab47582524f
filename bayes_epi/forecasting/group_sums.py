"""Which of a model's groups a name such as `ICU[65+]` covers, and which series add up to it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayes_epi import bands
from bayes_epi.errors import InputError
from bayes_epi.forecasting.group_names import base_of, in_order, labels_of
from bayes_epi.formulas.dimensions import is_matrix, joined
from bayes_epi.inference.fitted import FittedModel
from bayes_epi.model import Model

# All new infections, reported or not, unless the model has its own use for the name.
INFECTIONS = "infections"
_OLDEST, _MOST_ATTEMPTS = 130, 20_000


def means_all_infections(model: Model, name: str) -> bool:
    return name == INFECTIONS and name not in (*model.names, *model.observations)


def strata_of(model: Model, name: str) -> tuple[str, ...]:
    """Those that split an observation, a compartment, a flow, a parameter, an expression or a result."""
    variables = model.variables
    if means_all_infections(model, name):
        flows = [variables.dimensions_of(flow) for flow in variables.thresholds.infections]
        return tuple(stratum for stratum in model.strata if all(stratum in each for each in flows))
    if name in model.observations or (name in model.names and name not in model.flows):
        dims = joined(*(node.dims for node in variables.formulas(name)))
        if is_matrix(dims):
            raise InputError(f'{model.name}: "{name}" is a matrix, which has no one course. Name another.')
        return tuple(dimension.name for dimension in dims)
    if name in model.flows:
        return variables.dimensions_of(name)
    found = variables.inputs.get(name) or variables.results.get(name)
    return tuple(each for each in found.dimensions if each in model.strata) if found else ()


def spelt_out(model: Model, name: str) -> list[str]:
    """A stratum in place of a label means each of its groups, as in `ICU[age]`. Any other name stays as it is."""
    base, labels = bands.split_name(name)
    strata = model.strata
    every = {group for groups in strata.values() for group in groups}
    choices = [
        [_labelled(model, label, group) for group in strata[label]]
        if label in strata.keys() - every
        else [label]
        for label in labels
    ]
    return [bands.series_name(base, each) for each in product(*choices)]


def _labelled(model: Model, stratum: str, group: str) -> str:
    """A group that another stratum could be taken for needs its own stratum in front."""
    is_clear = stratum in bands.by_stratum([group], model.strata, stratum)
    return group if is_clear else f"{stratum}={group}"


def coverage(model: Model, name: str, strata: Sequence[str] | None = None) -> np.ndarray:
    """The share of each group that a name covers, by `strata`: by default, all that split it."""
    base, labels = bands.split_name(name)
    strata, place = strata_of(model, base) if strata is None else strata, f'{model.name}, "{name}"'
    if labels and not strata:
        raise InputError(f'{place}: {base} is one number for all groups. Write "{base}".')
    shares = bands.weights(labels, model.strata, model.variables.totals.populations, place)
    if other := [each for each in labels_of(name, model.strata) if each not in strata]:
        raise InputError(f"{place}: {base} is not split by {other[0]}. Leave that label out.")
    parts = (shares.get(stratum, np.ones(len(model.strata[stratum]))) for stratum in strata)
    return reduce(np.multiply.outer, parts, np.ones(()))


def weights(model: Model, name: str) -> np.ndarray:
    """What each group of a compartment, flow, parameter or expression is multiplied by, before they are added up."""
    base, labels = bands.split_name(name)
    if base in (*model.compartments, *model.flows):
        return coverage(model, name, model.variables.dimensions_of(base))
    (node,), totals = model.variables.formulas(base), model.variables.totals
    return totals.weights(node.dims, totals.averaged(node), labels, f'{model.name}, "{name}"')


def added_up(values: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """From values with the groups last. A group that is left out may be undefined."""
    used = np.flatnonzero(factors)
    return values.reshape(*values.shape[: values.ndim - factors.ndim], -1)[..., used] @ factors.ravel()[used]


def sums(model: Model, names: Iterable[str]) -> dict[str, dict[str, float]]:
    """For each name whose people some of the model's streams count exactly once, those streams and their factors.

    The factors are 1 for counts, and the bands' shares of the people for a stream such as prevalence.
    The shares of a multinomial have no total.
    """
    cells, found = cache(partial(_cells, model)), {}
    for name in (name for name in names if model.strata and base_of(name) in model.observations):
        if model.likelihood(name).is_composition:
            continue
        others = (each for each in model.streams if each != name and base_of(each) == base_of(name))
        parts = _tiling(cells(name), {each: cells(each) for each in others})
        # Two streams for the very same people must not each stand for the other.
        if len(parts) > (name in model.streams):
            weight = model.variables.totals.of_stream(name)[0]
            covered, factors = coverage(model, name).ravel(), {}
            for part in parts:
                own = model.variables.totals.of_stream(part)[0]
                i = own.argmax()
                factors[part] = float(weight[i] / covered[i] * (coverage(model, part).flat[i] / own[i]))
            # A level may be counted over one stratum and averaged over another, which no one factor gives.
            if np.allclose(
                sum(x * model.variables.totals.of_stream(each)[0] for each, x in factors.items()), weight
            ):
                found[name] = factors
    return found


def _cells(model: Model, name: str) -> frozenset[tuple[int, ...]]:
    """The people that a name covers, by group or, for age bands, by single year."""
    labels, axes = labels_of(name, model.strata), []
    for stratum in strata_of(model, base_of(name)):
        groups, label = model.strata[stratum], labels.get(stratum)
        position = None if label is None else bands.find_group(label, groups)
        if ages := bands.age_bands(groups):
            band = bands.read_band(label) if position is None else ages[position]
            spans = [band] if band else ages
            axes.append(
                [year for span in spans for year in range(span.first, int(min(span.last, _OLDEST)) + 1)]
            )
        else:
            axes.append(list(range(len(groups))) if position is None else [position])
    return frozenset(product(*axes))


def _tiling(whole: frozenset[Any], pieces: Mapping[str, frozenset[Any]]) -> list[str]:
    """The smallest pieces that cover the whole without overlap, or none."""
    by_corner: dict[Any, list[str]] = {}
    for name in sorted(
        (name for name in pieces if pieces[name] <= whole), key=lambda name: -len(pieces[name])
    ):
        by_corner.setdefault(min(pieces[name]), []).append(name)
    attempts, tried = [(whole, list[str]())], set[int]()
    while attempts and len(tried) < _MOST_ATTEMPTS:
        left, used = attempts.pop()
        if not left:
            return used
        if hash(left) not in tried:
            tried.add(hash(left))
            fitting = (name for name in by_corner.get(min(left), ()) if pieces[name] <= left)
            attempts += [(left - pieces[name], [*used, name]) for name in fitting]
    return []


def rows_of(table: pd.DataFrame, name: str, parts: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """A series' rows in a table of data: its own, and on other dates the sum of its `parts` if all of them have one."""
    own = table[table["stream"] == name]
    if name not in parts:
        return own
    rows = table[table["stream"].isin(parts[name]) & ~table["date"].isin(own["date"])]
    numbers = rows.filter(["value", "lower", "upper"]).apply(lambda column: column.fillna(rows["value"]))
    weighted = numbers.mul(rows["stream"].map(parts[name]).astype(float), axis=0)
    totals = weighted.groupby([rows["date"], rows["period"]]).sum(min_count=len(parts[name])).dropna()
    if "lower" in totals:  # A sum is censored if any of its parts is.
        totals.loc[totals["lower"] == totals["upper"], ["lower", "upper"]] = np.nan
    summed = totals.reset_index().assign(stream=name)[list(table)]
    return pd.concat([own, summed] if len(own) else [summed]).sort_values("date")


def with_totals(model: Model) -> list[str]:
    """The model's streams in the order of the groups, and the total of each observation whose bands add up to it."""
    return in_order([*model.streams, *sums(model, model.observations)], model.strata)


def people(fit: FittedModel, strata: Sequence[str]) -> np.ndarray:
    """All the people in the model on the last day of data, by these strata.

    People in compartments that the strata do not split are put in the groups that the others have lost them from.
    """
    ends = (
        fit.trajectories[list(fit.model.variables.thresholds.people)]
        .isel(date=[0, -1])
        .astype(float)
        .mean(["chain", "draw"])
    )
    arrays = list(ends.data_vars.values())
    split = [each for each in arrays if set(strata) <= set(each.dims)]
    parts = [
        each.sum([dim for dim in each.dims if dim not in ("date", *strata)])
        .transpose("date", *strata)
        .to_numpy()
        for each in split
    ]
    first, last = np.sum(parts, axis=0)
    everyone, lost = sum(float(each[-1].sum()) for each in arrays), np.maximum(first - last, 0)
    home = lost if lost.sum() > 0 else last
    counts = last + (everyone - last.sum()) * home / (home.sum() or 1)
    # Trajectories are kept to seven digits.
    return np.vectorize(lambda count: float(f"{count:.6g}"))(counts)
