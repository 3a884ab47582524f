"""A model in words and formulas, for `bayes-epi describe` and the report."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from bayes_epi.formulas.expression import TIME, ZERO, evaluate, symbol
from bayes_epi.formulas.group_syntax import in_words as dims_in_words
from bayes_epi.formulas.printing import printed
from bayes_epi.keywords import option
from bayes_epi.model.definition import Covariate, Parameter
from bayes_epi.model.equations import Equations
from bayes_epi.model.observation_table import Observation
from bayes_epi.model.priors import is_prior
from bayes_epi.model.strata_description import contact_lines, group_lines, move_terms, numbers_in_words
from bayes_epi.model.totals import Totals
from bayes_epi.thresholds import next_generation, susceptibility
from bayes_epi.thresholds.headlines import HOST_R0, MEAN_R0, Headlines
from bayes_epi.thresholds.remarks import remarks
from bayes_epi.thresholds.verification import value_of


def in_words(equations: Equations, formula: bool = True) -> str:
    definition = equations.definition
    sections = {
        "Strata": group_lines(equations),
        "Equations": differential_equations(equations),
        "where": [f"{name} = {text}" for name, text in definition.expressions.items()],
        "At t = 0": [_initial_line(equations, name) for name in definition.compartments],
        "Contacts": contact_lines(equations),
        "Reproduction number, from the next-generation matrix": _reproduction_lines(equations)
        if formula
        else [],
        "Parameters": _parameter_lines(equations),
        "Covariates": [
            f"{name}: {_covariate_in_words(item)}" for name, item in definition.covariates.items()
        ],
        "Derived": [f"{name} = {text}" for name, text in definition.derived.items()],
        "Streams": [
            f"{name}: {stream_in_words(o)}{_by_group(equations, name)}"
            for name, o in definition.observations.items()
        ],
    }
    title = f"{equations.source}: {definition.description}" if definition.description else equations.source
    blocks = ["\n  ".join([heading, *lines]) for heading, lines in sections.items() if lines]
    return "\n\n".join([title, *blocks])


def _text(value: Any) -> str:
    if isinstance(value, Mapping | tuple):
        return "a number for each group"
    return value if isinstance(value, str) else f"{value:.10g}"


def _initial_line(equations: Equations, name: str) -> str:
    value, node = equations.definition.initial_value(name), equations.initial[name]
    if isinstance(value, Mapping | tuple):
        return f"{name} = {numbers_in_words(equations.value(node), node.dims)}"
    is_repeated = equations.states[name].dims and not node.dims and value != 0
    return f"{name} = {_text(value)}" + " in each group" * bool(is_repeated)


def _by_group(equations: Equations, name: str) -> str:
    stream = equations.streams[name]
    if not stream.dims:
        return ""
    how = "averaged by population" if Totals(equations).averaged(stream.signal) else "added up"
    return f"; {dims_in_words(stream.dims)}, and {how} for a wider band or a total"


def differential_equations(equations: Equations) -> list[str]:
    """One line a compartment, with each rate as the user wrote it."""
    lines = []
    for name in equations.initial:
        terms = []
        for sign, end in (("+", "target"), ("-", "source")):
            for flow in equations.definition.flows.values():
                if getattr(flow, end) == name:
                    rate, groups = _text(flow.rate), flow.to_group if sign == "+" else flow.from_group
                    rate = f"({rate})" if _needs_brackets(rate) else rate
                    remarks = [f"mixed by {flow.mixing}"] * bool(flow.mixing)
                    remarks += [f"in {', '.join(groups)} only"] * bool(groups)
                    terms.append(f"{sign} {rate}" + f" [{'; '.join(remarks)}]" * bool(remarks))
        terms += move_terms(equations.definition, name)
        lines.append(f"d{name}/dt = {' '.join(terms).removeprefix('+ ') or 0}")
    return lines


def _needs_brackets(rate: str) -> bool:
    count = 1
    while count:
        rate, count = re.subn(r"\([^()]*\)", "", rate)
    return re.search(r"[-+<>]|\bif\b", rate) is not None


def _parameter_lines(equations: Equations) -> list[str]:
    definition, lines = equations.definition, []
    for item in (item for item in equations.inputs.values() if item.role == "parameter"):
        dims = equations.input_symbols[item.name].dims
        line = f"{item.name} = {numbers_in_words(item.value, dims)}"
        if item.prior:
            lower, upper = item.prior.quantile(0.025).min(), item.prior.quantile(0.975).max()
            line = f"{item.name} ~ {item.prior}, 95% between {lower:.3g} and {upper:.3g}"
            line += f", with one draw for each group {dims_in_words(dims)}" * bool(dims)
        lines.append(f"{line}: {item.description}" if item.description else line)
    for name, parameter in definition.parameters.items():
        if parameter.R0 is not None:
            lines.append(
                f"{name} follows from R0" + f": {parameter.description}" * bool(parameter.description)
            )
        elif name in equations.derived:
            lines.append(f"{name} = {parameter.value}")
        if parameter.required:
            lines.append(f"{name} is a placeholder: a fit needs {option('set', {name: 'VALUE'})}")
        lines += [f"{name} {words}" for words in _variation_in_words(parameter)]
    for names, words in ((definition.shared, "share"), (definition.pooled, "pool")):
        lines += [f"In a joint fit, the regions {words} {', '.join(names)}"] if names else []
    return lines


def _variation_in_words(parameter: Parameter) -> list[str]:
    words = [f"follows a series of {len(parameter.series)} values"] if parameter.series else []
    for kind, walk in (("random walk", parameter.random_walk), ("spline", parameter.spline)):
        if walk:
            words.append(f"follows a {kind} with a knot every {walk.every} days")
        if walk and walk.common_sd is not None:
            words.append(f"follows a second {kind}, which all regions have in common")
    if parameter.earlier_seasons:
        until = parameter.earlier_seasons.until
        words.append(
            f"was learnt from the seasons up to {until}"
            if until
            else "is learnt from earlier seasons, if any"
        )
    if parameter.season:
        words.append(f"has a season of {_text(parameter.season.period)} days")
    if parameter.change_point:
        words.append("changes once between {} and {}".format(*parameter.change_point.between))
    for change in parameter.changes:
        for verb, setting in (
            ("is", change.value),
            ("is scaled by", change.scale),
            ("gives Rt =", change.Rt),
        ):
            if setting is not None:
                words.append(
                    f"{verb} {_text(setting)} from {change.date}" + f" to {change.until}" * bool(change.until)
                )
    return words


def _covariate_in_words(covariate: Covariate) -> str:
    gaps = {
        "error": "are an error",
        "previous": "take the value before",
        "interpolate": "are filled on a line",
    }
    futures = {"last": "its last value", "last week": "the mean of its last 7 days"}
    future = futures.get(str(covariate.future), _text(covariate.future))
    return f"a column of the data; gaps {gaps[covariate.gaps]}; after its last row it stays at {future}"


def stream_in_words(observation: Observation) -> str:
    words = [f"the level of {observation.level}" if observation.level else f"the total of {observation.flow}"]
    if observation.reporting is not None:
        words.append(f"times {_text(observation.reporting)} reported")
    if observation.sensitivity is not None or observation.specificity is not None:
        accuracy = (
            _text(1 if given is None else given)
            for given in (observation.sensitivity, observation.specificity)
        )
        words.append("by a test with sensitivity {} and specificity {}".format(*accuracy))
    if lag := observation.lag:
        shape = "given" if lag.probabilities else lag.distribution
        words.append(
            f"spread by a {shape} shedding curve" if observation.shedding else f"after a {shape} delay"
        )
    if observation.scale is not None:
        words.append(f"times the scale {_text(observation.scale)}")
    if observation.trials is not None:
        words.append(f"as a share of {_text(observation.trials)}")
    if observation.weekday:
        words.append("with day-of-week effects")
    if observation.autocorrelation:
        words.append("with errors that last")
    if observation.incomplete:
        words.append(f"incomplete on the last {len(observation.incomplete)} days")
    if observation.learnt:
        words.append(f"with revisions still due on the last {len(observation.learnt.share)} rows")
    noise = "".join(f", {key} {_text(value)}" for key, value in observation.noise.items())
    return f"{', '.join(words)}; {observation.likelihood.replace('_', ' ')} likelihood{noise}"


def _reproduction_lines(equations: Equations) -> list[str]:
    analysis = equations.thresholds
    if not analysis.matrix:
        return [
            "None: list the infected compartments under `infected`, with a flow of new infections into them."
        ]
    if not equations.definition.outset:
        return [
            f"Rt = {r0_formula(equations, at_outset=False)}",
            "The model starts in mid-epidemic, so it has no R0.",
        ]
    if reason := equations.why_no_r0():
        return [f"Rt = {r0_formula(equations, at_outset=False)}", reason]
    outset, headlines = analysis.outset, Headlines(analysis, equations.inputs, ())
    if outset.is_periodic:
        lines = [
            f"With everyone susceptible and each day's rates, Rt = {r0_formula(equations)}",
            "R0 = the number by which transmission must be divided for no growth from one cycle to the next",
        ]
    else:
        lines = [f"R0 = {r0_formula(equations)}"]
    typical = None if equations.r0_needs_dates else partial(value_of, headlines, values=equations.usual)
    if typical:
        lines.append(f"   = {typical('R0'):.4g} at the values below (a prior's median where none is given)")
    if typical and HOST_R0 in headlines.results:
        lines.append(f"{HOST_R0} = {typical(HOST_R0):.4g}, from person to person")
    if unlisted := [name for name in analysis.carriers if name not in equations.definition.infected]:
        lines.append(f"with {', '.join(unlisted)} carrying infection too")
    if settled := [name for name, people in analysis.settled.items() if people is not ZERO]:
        lines.append(f"with {', '.join(settled)} at the disease-free equilibrium")
    lines += [f"with {words}" for words in susceptibility.in_words(analysis.homes)]
    lines += [f"{name}: {remark}" for name, remark in remarks(headlines, typical).items()]
    if headlines.has_two_r0s:
        lines.append(f"The R0 below is that of the rates averaged over the cycle. A fit calls it {MEAN_R0}.")
    return lines


def r0_formula(equations: Equations, at_outset: bool = True) -> str:
    """R0 in the model's own parameters, or else Rt. A season written as a formula keeps its t."""
    definition = equations.definition
    if definition.strata:
        mixing = equations.thresholds.linearised.mixing
        return (
            f"the largest eigenvalue of the matrix {dims_in_words(mixing.strata)}"
            if mixing.strata
            else "a sum over the groups"
        )
    is_formula = {
        n: isinstance(p.value, str) and not is_prior(p.value) for n, p in definition.parameters.items()
    }
    own_names = {name: symbol("input", name) for name in definition.parameters if not is_formula[name]}
    # Priors are dropped, because one written in place may need a parameter's number.
    estimated = [name for name, value in definition.compartments.items() if is_prior(str(value))]
    initial = {
        n: f"{n}_at_0" if n in estimated else str(value) for n, value in definition.compartments.items()
    }
    own_names |= {initial[n]: symbol("input", initial[n]) for n in estimated}
    expressions = {name: str(text) for name, text in definition.expressions.items()}
    plain = {
        name: Parameter(value=p.value if is_formula[name] else 1) for name, p in definition.parameters.items()
    }
    own_names |= {name: symbol("input", name) for name in definition.unset_covariates}
    tables = {"observations": {}, "compartments": initial, "expressions": expressions, "parameters": plain}
    as_written = definition.model_copy(update=tables)
    # The parameters keep their numbers, which decide what flows run and whether there is an equilibrium.
    behind = {name: equations.node(name) for name in own_names if name in equations.definers}
    behind |= {initial[name]: equations.initial[name] for name in estimated}
    values = dict(zip(behind, evaluate(list(behind.values()), equations.usual), strict=True))
    analysis = Equations(as_written, equations.source, own_names, values).thresholds
    matrix = analysis.outset.with_everyone_susceptible(analysis.matrix) if at_outset else analysis.matrix
    if at_outset and not equations.thresholds.outset.cycles:
        matrix = next_generation.at_state(matrix, {TIME: ZERO})
    formulas = [[printed(next_generation.unguarded(entry)) for entry in row] for row in matrix]
    if len(matrix) > 4 or any(formula is None for row in formulas for formula in row):
        return f"the largest eigenvalue of a {len(matrix)} by {len(matrix)} matrix that is too long to print"
    if len(matrix) < 2:
        return str(formulas[0][0]) if matrix else "0"
    return (
        f"the largest eigenvalue of [{', '.join('[' + ', '.join(map(str, row)) + ']' for row in formulas)}]"
    )
