"""Splits any model by one more stratum, by rewriting its tables. `formulas/rescaling.py` rewrites each formula."""

import ast
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayes_epi.errors import InputError, require_known
from bayes_epi.formulas.expression import ZERO, Node, symbols_in, total
from bayes_epi.formulas.proportion import degree
from bayes_epi.formulas.rescaling import Rescaling, Term
from bayes_epi.formulas.syntax import Formula
from bayes_epi.model.definition import SECTIONS, as_table
from bayes_epi.model.equations import Equations
from bayes_epi.model.priors import is_prior
from bayes_epi.model.sources import with_files_read
from bayes_epi.model.strata import Strata
from bayes_epi.model.transfers import moved_compartments, risk_and_rest
from bayes_epi.model.validation import validate

Tables = dict[str, Any]
# The keys, at any depth of a parameter or an observation, whose text is no formula.
_WORDS = {"description", "link", "likelihood", "distribution", "by", "contacts", "population", "groups"}


def stratified(
    equations: Equations,
    tables: Tables,
    name: str,
    groups: Iterable[str],
    population: Any,
    contacts: Any,
    compartments: Iterable[str] | None,
    parameters: Iterable[str],
) -> tuple[Tables, list[Path]]:
    """The new model's tables, and the files that were read. `Model.stratify` describes the arguments."""
    source, definition = equations.source, equations.definition
    if name in definition.strata:
        raise InputError(f'{source}: it is already split by "{name}". Choose another name.')
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise InputError(f'{source}, stratum "{name}": give its groups as a list, such as ["0-19", "20+"].')
    split = _listed(definition.compartments if compartments is None else compartments)
    if not split:
        raise InputError(f"{source}: no compartment is to be split. Name some, or leave `compartments` out.")
    for each in split:
        require_known(each, definition.compartments, f'{source}: unknown compartment "{each}"')
    for each in (varied := _listed(parameters)):
        require_known(each, definition.parameters, f'{source}: unknown parameter "{each}"')
        own = definition.parameters[each]
        if own.R0 is not None or own.contacts or own.population:
            raise InputError(
                f'{source}, parameter "{each}": R0, a matrix or a population sets it, so it cannot differ by '
                f"{name}. Multiply it by a new parameter in the model, and name that one."
            )
    stratum = _Stratum(source, name, list(groups), population, contacts)
    return _Splitting(equations, tables, stratum, split, varied).tables(), stratum.files


def _listed(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


class _Stratum:
    """The groups, with their people and contacts read and checked as a model file's are."""

    def __init__(self, source: str, name: str, groups: list[str], population: Any, contacts: Any) -> None:
        self.name, self.size, self.has_contacts = name, len(groups), contacts is not None
        settings = contacts if isinstance(contacts, Mapping) else {"": contacts}
        given = {
            "population": _table("population", name, [1] * len(groups) if population is None else population)
        }
        given |= {
            f"contacts {key}".strip(): _table("contacts", name, m)
            for key, m in settings.items()
            if m is not None
        }
        bare = {"strata": {name: groups}, "compartments": {"_": 0}, "flows": {"__": {"to": "_", "rate": 0}}}
        read, self.files = with_files_read({**bare, "parameters": given}, source)
        definition = validate(read, source)
        strata, self.groups = Strata(definition, source), list(definition.strata[name])
        values = {
            key: strata.values_of(key, table, table.value, f"{source}, {key}")
            for key, table in definition.parameters.items()
        }
        people, self.people = values.pop("population"), read["parameters"].pop("population")
        if not people.all():
            raise InputError(
                f'{source}, population: nobody is in "{self.groups[people.argmin()]}". Leave the group out, or '
                "add it with [strata] and [moves] in the model file if people move into it."
            )
        # By the ending of each one's name.
        self.matrices = {
            key.removeprefix("contacts").replace(" ", "_"): t for key, t in read["parameters"].items()
        }
        self.eigenvalue = float(np.abs(np.linalg.eigvals(sum(values.values()))).max()) if values else 1.0
        if not values:
            self.matrices = {"": {"contacts": name, "value": [(people / people.sum()).tolist()] * self.size}}
        if not self.eigenvalue > 0:
            raise InputError(
                f"{source}, contacts: no chain of infections could go on. Check for rows of zeros."
            )


def _table(key: str, stratum: str, given: Any) -> Tables:
    return {key: stratum, "file" if isinstance(given, str | os.PathLike) else "value": given}


def _each_setting(settings: Mapping[str, Any] | list[Any], rewrite: Callable[[Any], Any]) -> Any:
    if isinstance(settings, list):
        return list(map(rewrite, settings))
    return {key: value if key in _WORDS else rewrite(value) for key, value in settings.items()}


class _Splitting:
    def __init__(
        self, equations: Equations, tables: Tables, stratum: _Stratum, split: list[str], varied: list[str]
    ) -> None:
        self._equations, self._old, self._stratum = equations, tables, stratum
        self._split, self._varied, self._definition = split, varied, equations.definition
        self._taken = {stratum.name, *equations.inputs, *equations.flows, *self._definition.strata}
        self._taken |= {name for section in SECTIONS for name in tables.get(section, ())}
        self._share = self._new_name(f"{stratum.name}_share")
        # A plain N becomes the population by group, which keeps "beta * S * I / N" as it is.
        table = as_table(tables.get("parameters", {}).get("N", ""))
        is_plain = table.keys() <= {"value", "description", "required"} and "N" not in varied
        self._has_n = is_plain and isinstance(table.get("value"), int | float) and table["value"] > 0
        self._new: dict[str, Tables] = {section: {} for section in SECTIONS}
        self._terms: dict[str, Term] = {}
        self._added: Tables = {}
        self._mixing = ""

    def _new_name(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def tables(self) -> Tables:
        stratum, old, new = self._stratum, self._old, self._new
        for name in self._equations.definers:
            self._term(name)
        new["compartments"] = {name: self._compartment(name) for name in old["compartments"]}
        new["moves"] = {
            n: m | {"per_person": self._local(m["per_person"])} for n, m in old.get("moves", {}).items()
        }
        new["observations"] = {
            name: self._observation(name, t) for name, t in old.get("observations", {}).items()
        }
        new["derived"] = {name: self._pooled(text) for name, text in old.get("derived", {}).items()}
        if stratum.has_contacts and not self._mixing:
            raise InputError(
                f"{self._equations.source}: no infection passes between compartments that are split by "
                f"{stratum.name}, so the contacts would do nothing. Split the susceptible and the infectious, "
                "and list the infected under `infected`."
            )
        # In their old order, which decides a seed's draws.
        sections = {key: {name: new[key][name] for name in old.get(key, ())} for key in SECTIONS}
        sections["parameters"] |= self._added
        if not self._has_n:
            sections["parameters"][self._share] = stratum.people | {"total": 1}
        elif self._share in str(sections):
            sections["expressions"] = {self._share: "N / sum(N)"} | sections["expressions"]
        return old | sections | {"strata": {**old.get("strata", {}), stratum.name: stratum.groups}}

    def _term(self, name: str) -> Term:
        """What a name stands for in one group. Its definition is rewritten on the way."""
        definition = self._definition
        if name not in self._terms:
            if name in definition.parameters:
                term = self._parameter(name)
            elif name in definition.expressions:
                self._new["expressions"][name], term = self._quantity(self._old["expressions"][name])
            elif name in definition.flows:
                term = self._flow(name)
            else:
                is_split = name in self._split or any(each in self._split for each in self._moved(name))
                term = Term.named(name, int(is_split), is_split)
            self._terms[name] = Term.named(name, term.power or 0, term.varies)
        return self._terms[name]

    def _moved(self, name: str) -> list[str]:
        """The compartments of a move, or of one of its flows."""
        moved = {move: moved_compartments(self._definition, move) for move in self._definition.moves}
        return [each for move, flows in moved.items() for flow, each in flows.items() if name in (move, flow)]

    def _pooled_term(self, name: str) -> Term:
        term = self._term(name)
        if name == "N" and self._has_n:
            return term.summed()
        strata = [self._stratum.name] if self._definition.strata else []
        return term.at(1, self._share).summed(*strata) if term.varies else term

    def _with_whole_n(self, name: str) -> Term:
        return self._pooled_term(name) if name == "N" and self._has_n else self._term(name)

    def _rescaling(self, formula: Formula, term_of: Callable[[str], Term]) -> Rescaling:
        return Rescaling(formula, self._share, term_of, partial(self._node, formula))

    def _node(self, formula: Formula, name: str) -> Node:
        rates = self._equations.rates
        moved = [rates[f"{name}_{each}"] for each in self._moved(name) if f"{name}_{each}" in rates]
        return rates.get(name) or (total(moved) if moved else self._equations.lookup(formula, name))

    def _rewritten(self, text: Any, power: int) -> tuple[Any, Term]:
        """For one group. N may stand for the group's people or for everyone, whichever is plainer."""
        formula = Formula(str(text), self._equations.source)
        ways = (
            self._rescaling(formula, each).term(formula.tree) for each in (self._term, self._with_whole_n)
        )
        term = min((way.at(power, self._share) for way in ways), key=lambda t: (t.varies, len(t.text)))
        return text if term.text == self._rescaling(formula, Term.named).term(
            formula.tree
        ).text else term.text, term

    def _local(self, setting: Any) -> Any:
        """A number, a prior, or a formula for each person, which is as large in a group as among everyone."""
        if isinstance(setting, Mapping | list):
            return _each_setting(setting, self._local)
        is_formula = isinstance(setting, str) and not is_prior(setting)
        return self._rewritten(setting, 0)[0] if is_formula else self._pooled(setting)

    def _pooled(self, setting: Any) -> Any:
        """A setting, or a table of them, that stays the same for all groups."""
        if isinstance(setting, Mapping | list):
            return _each_setting(setting, self._pooled)
        if not isinstance(setting, str):
            return setting
        formula = Formula(setting.strip().removeprefix("pm."), self._equations.source)

        def written(term_of: Callable[[str], Term]) -> str:
            rescaling, tree = self._rescaling(formula, term_of), formula.tree
            if not (is_prior(setting) and isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
                return rescaling.term(tree).text
            arguments = [rescaling.term(each).text for each in tree.args]
            arguments += [f"{formula.name(str(k.arg))}={rescaling.term(k.value).text}" for k in tree.keywords]
            return f"{formula.name(tree.func.id)}({', '.join(arguments)})"

        text = written(self._pooled_term)
        return setting if text == written(Term.named) else text

    def _quantity(self, text: Any) -> tuple[Any, Term]:
        """A count is shared out among the groups. Anything else, such as a prevalence, is each group's own."""
        if not isinstance(text, str):
            return text, Term.named("")
        formula, equations = Formula(text, self._equations.source), self._equations
        people = {*equations.states.values(), *filter(None, [equations.input_symbols.get("N")])}
        is_share = degree([formula.build(partial(self._node, formula))], people) == 0
        is_count = not is_share and self._rescaling(formula, self._with_whole_n).term(formula.tree).power
        # Totals average over the people at t = 0. Without any, only a sum gives the right total.
        is_empty = not any(np.any(equations.value(equations.initial[name])) for name in self._split)
        as_own = self._rewritten(text, 0)
        return self._rewritten(text, 1) if (is_count or is_empty) and as_own[1].varies else as_own

    def _parameter(self, name: str) -> Term:
        stratum, table = self._stratum, as_table(self._old["parameters"][name])
        if name == "N" and self._has_n:
            self._new["parameters"][name] = table | stratum.people | {"total": table["value"]}
            return Term.named(name, 1, True)
        new, varies = self._pooled(table), name in self._varied
        if varies or not table.keys() & {"by", "contacts", "population", "R0"}:
            for before, after in zip(
                [table, *table.get("changes", ())], [new, *new.get("changes", ())], strict=True
            ):
                for key in ("value", "scale"):
                    if isinstance(before.get(key), str) and not is_prior(before[key]):
                        after[key], term = self._rewritten(before[key], 0)
                        varies |= term.varies
        if name in self._varied:
            new = {"by": stratum.name} | new | ({"by": [stratum.name, *table["by"]]} if "by" in table else {})
            for part in (new, *new.get("changes", ())):
                part |= {key: self._repeated(part[key]) for key in ("value", "scale") if key in part}
            new |= (
                {"series": [[day, self._repeated(x)] for day, x in new["series"]]} if "series" in new else {}
            )
        self._new["parameters"][name] = new
        return Term.named(name, 0, varies)

    def _repeated(self, value: Any) -> Any:
        return [value] * self._stratum.size if isinstance(value, list | Mapping) else value

    def _compartment(self, name: str) -> Any:
        given, strata = self._old["compartments"][name], list(self._definition.strata_of(name))
        value, node = given["value"] if isinstance(given, Mapping) else given, self._equations.initial[name]
        if name not in self._split:
            return {"by": strata, "value": self._pooled(value)}
        if isinstance(value, list | Mapping) or is_prior(str(value)):
            # It is for everyone, so it becomes a parameter that the groups share out.
            item = self._equations.inputs[node.name]
            by = {"by": list(item.dimensions)} if item.dimensions else {}
            self._added[item.name] = by | (
                {"prior": self._pooled(value)} if item.prior else {"value": item.value.tolist()}
            )
            value = f"{item.name} * {self._share}"
        else:
            value = self._rewritten(value, 1)[0]
        return (
            {"by": [*strata, self._stratum.name], "value": value}
            if isinstance(given, Mapping) and "by" in given
            else value
        )

    def _flow(self, name: str) -> Term:
        flow, table = self._definition.flows[name], dict(self._old["flows"][name])
        self._new["flows"][name] = table
        if "mixing" in table:
            table["mixing"] = self._pooled(table["mixing"])
        if flow.source not in self._split and flow.target not in self._split:
            if self._rewritten(table["rate"], 0)[1].varies:
                table["rate"] = self._rewritten(table["rate"], 1)[1].summed(self._stratum.name).text
            else:
                table["rate"] = self._pooled(table["rate"])
            return Term.named(name)
        table["rate"] = self._rewritten(table["rate"], 1)[0]
        if flow.source and self._is_by_contact(name, flow.source):
            mixing, written = (
                self._mixing_formula(),
                self._equations.formula(flow.rate, self._equations.source),
            )
            if risk_and_rest(written, self._equations.states[flow.source])[0] is ZERO:
                table["rate"] = (
                    f"{flow.source} * (({mixing}) @ (({table['rate']}) / max({flow.source}, 1e-9)))"
                )
            else:
                table["mixing"] = f"({table['mixing']}) * {mixing}" if "mixing" in table else mixing
        return Term.named(name, 1, True)

    def _is_by_contact(self, name: str, source: str) -> bool:
        """Whether people of the new groups infect one another in this flow. Imported infections are not so."""
        definition = self._definition
        behind = {leaf.name for leaf in symbols_in([self._equations.rates[name]], "state")}
        if definition.infected:
            roles = self._equations.thresholds.roles
            drivers = behind & set(roles.carriers) if name in roles.infections else set()
        else:
            drivers = behind - {source} if source in behind else set()
        return source in self._split and not drivers.isdisjoint(self._split)

    def _mixing_formula(self) -> str:
        """The matrices are added to the parameters when they are first needed."""
        stratum = self._stratum
        if not self._mixing:
            stem = "C" if "C" not in self._taken and not self._definition.strata else f"C_{stratum.name}"
            matrices = {self._new_name(stem + ending): table for ending, table in stratum.matrices.items()}
            self._added |= matrices
            self._mixing = " + ".join(matrices)
            if stratum.has_contacts:
                usual = self._new_name(f"{stem}_usual")
                meaning = "largest eigenvalue of the contacts; dividing by it keeps the meaning of transmission rates"
                self._added[usual] = {"value": stratum.eigenvalue, "description": meaning}
                self._mixing = (
                    f"({self._mixing}) / {usual}" if len(matrices) > 1 else f"{self._mixing} / {usual}"
                )
        return self._mixing

    def _observation(self, name: str, table: Tables) -> Tables:
        key = "flow" if "flow" in table else "level"
        text, term = self._quantity(table[key])
        # A derived quantity may name the stream.
        self._terms.setdefault(name, Term.named(name, term.power or 0, term.varies))
        others = {own: value for own, value in table.items() if own != key}
        return table | (self._local if term.varies else self._pooled)(others) | {key: text}
