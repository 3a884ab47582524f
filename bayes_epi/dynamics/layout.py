"""The records through which Python tells the kernels about one problem, and the layout of their workspace.

A workspace is one array of floats, cut into `REGIONS`. A derivative uses a second array with the same
layout, so that `d[plan.signals + i]` is the derivative that belongs to `work[plan.signals + i]`.
"""

from typing import NamedTuple

import numpy as np

from bayes_epi.compiler.intrinsics import record_reader

# How a solution ends. CROSSING is no end: it says that a switch is due to change.
SOLVED, TAPE_FULL, BLEW_UP, TOO_FAST, NEGATIVE, CHATTERS, TOO_MANY_EVENTS, CROSSING = range(8)
# With chance: a rate is negative or undefined, and FAILED_COMPARTMENT is its flow's column; or a day never ends.
BAD_RATE, TOO_MANY_MOVES = range(8, 10)
# Past this many steps in one day, a solution is TOO_FAST.
MAX_ATTEMPTS_A_DAY = 2000
# If switches turn back more often than this in one day, it CHATTERS.
MAX_REVERSALS_A_DAY = 500
# The start of a workspace. STEPS counts the records of the tape, events included.
STATUS, STEPS, FAILED_DAY, FAILED_COMPARTMENT, FAILED_SWITCH, HEADER_SIZE = range(6)
# The outputs of one day, each for all the streams. The `n_noise` noise parameters come last.
SIGNAL, FACTOR, FIRST_NOISE = range(3)

# Those before `values` are results. The tape of accepted steps comes last, and can be any length.
REGIONS = (
    *("signals", "trajectory", "values", "outputs", "delayed"),
    *("constants", "daily", "levels", "trends", "history", "weights", "scratch", "tape"),
)
# `n_noise` is the most that any stream has. A prediction holds each row's expected value, then each row's first
# noise parameter, and so on: `n_predicted` numbers in all.
_SIZES = (
    *("days", "n_values", "n_free", "n_signals", "n_walks", "n_links", "n_constants", "n_daily", "n_states"),
    *("n_flows", "n_streams", "n_noise", "n_rows", "n_predicted", "longest_delay"),
    *("usual_steps", "record_size", "n_switches", "levels_read_state", "max_events_a_day"),
)
# The addresses of arrays, of which the last five hold the records below.
_ARRAYS = (
    "fixed_values",
    "free_slots",
    "known_signals",
    "walks",
    "links",
    "streams",
    "rows",
    "terms",
)
_STAGES = ("constants", "daily", "rates", "outputs")
_FUNCTIONS = (
    *(f"{stage}_{mode}" for stage in _STAGES for mode in ("value", "reverse", "forward")),
    *("predict", "pull_back"),
    # Only for a model with switches.
    *("switches_value", "level_reverse", "level_forward", "step", "begin_day", "find_event", "cross"),
    # Only with chance: the address of its own record.
    "process",
)
PLAN = np.dtype(
    [
        *((name, np.int64) for name in (*REGIONS, *_SIZES, *_ARRAYS, *_FUNCTIONS)),
        *((name, np.float64) for name in ("tolerance", "max_step")),
    ]
)


class Walk(NamedTuple):
    first_knot: int
    n_steps: int
    # Positions among the values.
    first_step: int
    sd: int
    damping: int
    persistence: int


class Link(NamedTuple):
    """A cell of the signals takes `weight` times a knot's level. Together the links interpolate knots to days."""

    cell: int
    knot: int
    weight: float


class Stream(NamedTuple):
    """One group of an observation."""

    is_level: int
    # The earliest stream with the same delay, which works out the weights for both.
    delay_of: int
    longest_delay: int
    # A named delay has nodes, and any other has a given weight for each lag. Both are addresses.
    n_nodes: int
    nodes: int
    given_weights: int


class Row(NamedTuple):
    first_term: int
    end_term: int
    # For a share among kinds, the terms from `end_term` to here are its denominator.
    end_divisor: int
    first_day: int
    last_day: int
    scale: float


class Term(NamedTuple):
    """A row is a weighted sum of groups."""

    stream: int
    weight: float
    noise_weight: float


plan_at, walk_at, link_at, stream_at, row_at, term_at = map(
    record_reader, (PLAN, Walk, Link, Stream, Row, Term)
)
