"""Splits a model's formulas into four functions, each of which does its work as seldom as it can.

They are the only code that differs between models.

| stage     | runs       | y                 | k         | c               | out                          |
| constants | once       |                   | inputs    | signals at t=0  | k: initial state, delays, ...|
| daily     | each day   |                   | constants | signals         | c: that day's coefficients   |
| rates     | each stage | state             | constants | coefficients    | derivatives, then flow rates |
| outputs   | each day   | state, flow totals| constants | coefficients    | signal, factor and noise     |

A model whose rates have switches gets two more. Like the rates, they read the held outcomes.

| switches  | each step  | state             | constants | coefficients    | a reading: see `_reading`    |
| level     | each event | state, an index   | constants | coefficients    | that switch's level          |

With chance, `rates` gives the rate of each passage and then the sd of each flow's noise. It and `outputs` can
work on several particles at once, which are then the innermost dimension of `y` and of `out`.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from bayes_epi.compiler.codegen import Stage
from bayes_epi.dynamics.layout import FIRST_NOISE
from bayes_epi.dynamics.needed import Solved, everything
from bayes_epi.formulas.across_groups import max_over
from bayes_epi.formulas.calculus import pushforward
from bayes_epi.formulas.dimensions import OWN, Dimension, Dimensions, size_of
from bayes_epi.formulas.expression import (
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    in_order,
    slots,
    substitute,
    symbol,
    symbols_in,
)
from bayes_epi.formulas.hoisting import DAILY, hoisted, in_slots, without_division
from bayes_epi.formulas.switches import Switch, level_of
from bayes_epi.model.equations import Equations
from bayes_epi.model.scope import WalkSignal
from bayes_epi.model.switches import held_rates
from bayes_epi.model.values import MAX_STRATA

_LOOKS_AT_A_CURVE = 8


def most_noise(equations: Equations) -> int:
    """Every stream has room for as many noise parameters as the one with the most."""
    return max((len(stream.noise) for stream in equations.streams.values()), default=0)


def signal_symbols(equations: Equations, kind: str = "signal") -> list[Node]:
    return [symbol(kind, name, signal.dims) for name, signal in equations.signals.items()]


def _reading(rates: Sequence[Node], switches: Sequence[Switch], states: Sequence[Node]) -> list[Node]:
    """The rates, then the switches' outcomes, margins and slopes in time, and last how often a day to read them.

    Steps are short enough to follow the state, but know nothing of a level such as `sin(t)`. It is read at
    least once a radian, so that it cannot turn twice unseen.
    """
    levels = [switch.level for switch in switches]
    passing_time = {TIME: ONE, **dict(zip(states, rates, strict=False))}
    is_curved = symbols_in(pushforward(levels, {TIME: ONE}), "time")
    looks = ONE * (_LOOKS_AT_A_CURVE if is_curved else 0)
    angles = [node.args[0] for node in in_order(levels) if node.op in ("sin", "cos")]
    for speed in pushforward(angles, passing_time):
        looks = apply("max", looks, max_over(apply("abs", speed), speed.dims))
    outcomes, margins = [switch.outcome for switch in switches], [switch.margin for switch in switches]
    return [*rates, *outcomes, *margins, *pushforward(levels, passing_time), looks]


def _by_stream(equations: Equations) -> tuple[list[Node], list[Node], list[Dimensions]]:
    """The outputs and the delays' coefficients, each kind for all streams in turn; and the streams' groups."""
    streams, n_noise = equations.streams.values(), most_noise(equations)
    outputs = [[s.signal, s.factor, *s.noise, *[ZERO] * (n_noise - len(s.noise))] for s in streams]
    delays = [stream.delay_coefficients for stream in streams]
    by_kind = ([node for kind in zip(*each, strict=True) for node in kind] for each in (outputs, delays))
    return next(by_kind), next(by_kind), [stream.dims for stream in streams]


def _split(
    equations: Equations,
    solved: Solved,
    rates: Sequence[Node],
    tests: Sequence[Node],
    free: Collection[str],
    lanes: Dimensions,
) -> tuple[dict[str, Stage], Callable[..., Stage], list[Node]]:
    """The stages that every simulator has; a way to make others of the `rates` and `tests`; and the slots of `y`."""
    states, totals = list(solved.states.values()), list(solved.totals.values())
    outputs, delays, by_stream = _by_stream(equations)
    formulas = [*rates, *outputs, *tests]
    daily, shared = hoisted(formulas, DAILY), hoisted(formulas)
    inputs = [equations.input_symbols[name] for name in equations.inputs]
    in_k = in_slots("k", shared, sum(size_of(state.dims) for state in states))
    y = slots("y", [each.dims + lanes for each in (*states, *totals)])
    fast = in_k | in_slots("c", daily) | dict(zip([*states, *totals], y, strict=True))
    # Slopes by fixed numbers are of no use. Those by single numbers are kept, so that a new prior compiles nothing.
    walks = [name for name, signal in equations.signals.items() if isinstance(signal, WalkSignal)]
    fixed = [
        node
        for node in (*inputs, *shared, *daily)
        if node.dims and not any(leaf.name in (*free, *walks) for leaf in symbols_in([node]))
    ]

    def stage(roots: Sequence[Node], places: dict[Node, Node] = fast, **options: Any) -> Stage:
        known = [node for node in fixed if node in places or node in roots]
        return Stage(substitute(roots, places), frozen=frozenset(substitute(known, places)), **options)

    by_output = [dims + lanes for dims in by_stream] * (FIRST_NOISE + most_noise(equations))
    found = {
        # The kernels find the initial state at the start of the constants, and the delays at their end.
        "constants": stage(
            [*(equations.initial[name] for name in solved.states), *shared, *delays],
            in_slots("k", inputs) | in_slots("c", signal_symbols(equations, "first_signal")),
            shapes=[*(node.dims for node in (*states, *shared)), *by_stream * 2],
        ),
        "daily": stage(daily, in_k | in_slots("c", signal_symbols(equations))),
        "outputs": stage(outputs, shapes=by_output, y=y),
    }
    return found, stage, y


def stages(
    equations: Equations, free: Collection[str] = (), solved: Solved | None = None
) -> dict[str, Stage]:
    """Split a model's formulas by how often they change. Derivatives are by the `free` inputs, at least."""
    solved = solved or everything(equations)
    states, n_states = list(solved.states.values()), solved.sizes[0]
    rates, switches = held_rates(equations)
    by_symbol = dict(zip([*equations.states.values(), *equations.totals.values()], rates, strict=True))
    rates = [by_symbol[each] for each in (*states, *solved.totals.values())]
    reading = without_division(_reading(rates, switches, states)) if switches else []
    level = without_division([level_of(symbol("y", str(n_states)), switches)]) if switches else []
    rates = without_division(rates)
    found, stage, y = _split(equations, solved, rates, [*reading, *level], free, ())
    row = [slot.dims for slot in y]
    found["rates"] = stage(rates, shapes=row, y=y[: len(states)], takes_held=True)
    if switches:
        shapes = [*row, *[switch.held.dims for switch in switches] * 3, ()]
        found["switches"] = stage(reading, shapes=shapes, takes_held=True)
        found["level"] = stage(level, y=y[: len(states)], takes_held=True)
    return found


def chance_stages(equations: Equations, lanes: int) -> dict[str, Stage]:
    """The same for whole people who move at random, in so many particles at once."""
    by_lane = (Dimension(MAX_STRATA + 1, OWN, "particle", ("",) * lanes),) if lanes > 1 else ()
    passages, noise = [flow.passages for flow in equations.flows.values()], equations.flow_noise.values()
    rates = without_division([*(each.rate for each in passages), *noise])
    found, stage, _ = _split(equations, everything(equations), rates, [], (), by_lane)
    shapes = [*(each.dims for each in passages), *(sd.dims for sd in noise)]
    return found | {"rates": stage(rates, shapes=[dims + by_lane for dims in shapes])}
