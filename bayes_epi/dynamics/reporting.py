"""Kernels for what comes after the simulator: each stream's outputs, its delay, and the rows of data."""

import math
from typing import Any

from bayes_epi.compiler.intrinsics import (
    add_multiple,
    at,
    call,
    clear,
    copy,
    dot,
    floats,
    kernel,
    record_reader,
)
from bayes_epi.compiler.lanes import exp, larger
from bayes_epi.dynamics.layout import FACTOR, FIRST_NOISE, SIGNAL, row_at, stream_at, term_at
from bayes_epi.observation.delays import DelayNode

node_at = record_reader(DelayNode)
_NOTHING = 1e-100


@kernel
def _output(plan: Any, day: int, kind: int, index: int) -> int:
    """Where one of a stream's outputs for a day is in the workspace."""
    return plan.outputs + ((FIRST_NOISE + plan.n_noise) * day + kind) * plan.n_streams + index


@kernel
def _delayed(plan: Any, work: Any, index: int) -> Any:
    """A stream's signal by day, after its delay."""
    return at(work, plan.delayed + index * (plan.days + 1))


@kernel
def _history(plan: Any, work: Any, index: int) -> Any:
    """A stream's signal by day, which may be read up to the longest delay before day 0."""
    return at(work, plan.history + index * (plan.longest_delay + plan.days + 1) + plan.longest_delay)


@kernel
def delay_weights(plan: Any, work: Any, index: int) -> tuple[Any, Any, Any]:
    """A stream's weights by lag, and their derivatives by the delay's coefficients a and b."""
    size = plan.longest_delay + 1
    weights = at(work, plan.weights + 3 * stream_at(plan.streams, index).delay_of * size)
    return weights, at(weights, size), at(weights, 2 * size)


@kernel
def _delay_coefficients(plan: Any, work: Any, index: int) -> tuple[Any, Any]:
    """Pointers to a and to b."""
    a = at(work, plan.constants + plan.n_constants - 2 * plan.n_streams + index)
    return a, at(a, plan.n_streams)


@kernel
def _log_mass(node: Any, a: Any, b: Any) -> float:
    return a[0] * node.first_statistic + b[0] * node.second_statistic + node.log_weight


@kernel
def discretise_delay(plan: Any, work: Any, index: int) -> None:
    """An event falls anywhere within its day, so a delay of 2.3 days is a lag of 2 (70%) or 3 (30%)."""
    stream = stream_at(plan.streams, index)
    (weights, by_a, by_b), (a, b) = delay_weights(plan, work, index), _delay_coefficients(plan, work, index)
    clear(weights, 3 * (plan.longest_delay + 1))
    if stream.n_nodes == 0:
        copy(weights, floats(stream.given_weights), stream.longest_delay + 1)
        return
    top = -math.inf
    for i in range(stream.n_nodes):
        top = larger(_log_mass(node_at(stream.nodes, i), a, b), top)
    mass = first = second = 0.0
    for i in range(stream.n_nodes):
        node = node_at(stream.nodes, i)
        part = exp(_log_mass(node, a, b) - top)
        mass, first, second = (
            mass + part,
            first + part * node.first_statistic,
            second + part * node.second_statistic,
        )
        for lag in range(int(node.days), int(node.days) + 2):
            share = part * (1 - abs(node.days - lag))
            weights[lag] += share
            by_a[lag] += share * node.first_statistic
            by_b[lag] += share * node.second_statistic
    for lag in range(stream.longest_delay + 1):
        weights[lag] /= mass
        by_a[lag] = (by_a[lag] - weights[lag] * first) / mass
        by_b[lag] = (by_b[lag] - weights[lag] * second) / mass


@kernel
def _fill_history(plan: Any, work: Any, index: int) -> None:
    """Before day 0 a level stays at its first value, and a flow is nothing."""
    stream, history = stream_at(plan.streams, index), _history(plan, work, index)
    for day in range(plan.days + 1):
        history[day] = work[_output(plan, day, SIGNAL, index)]
    for day in range(-stream.longest_delay, 0):
        history[day] = history[0] if stream.is_level else 0.0


@kernel
def _add_up_noise(plan: Any, work: Any, predicted: Any) -> None:
    """A row has the noise of its last day."""
    for j in range(plan.n_noise):
        for i in range(plan.n_rows):
            row, noise = row_at(plan.rows, i), 0.0
            for position in range(row.first_term, row.end_term):
                term = term_at(plan.terms, position)
                noise += term.noise_weight * work[_output(plan, row.last_day, FIRST_NOISE + j, term.stream)]
            predicted[(1 + j) * plan.n_rows + i] = noise


@kernel
def _sum_of(plan: Any, row: Any, first: int, end: int, delayed: Any, factors: Any) -> float:
    """Some terms over a row's days. The delayed signals and the factors may come from different workspaces."""
    total = 0.0
    for position in range(first, end):
        term = term_at(plan.terms, position)
        signal = _delayed(plan, delayed, term.stream)
        for day in range(row.first_day, row.last_day + 1):
            total += term.weight * signal[day] * factors[_output(plan, day, FACTOR, term.stream)]
    return total


@kernel
def _divisor(plan: Any, row: Any, work: Any) -> float:
    if row.end_divisor == row.end_term:
        return 1.0
    return _sum_of(plan, row, row.end_term, row.end_divisor, work, work) + _NOTHING


@kernel
def report(plan: Any, work: Any, predicted: Any) -> None:
    count, width, k = plan.days + 1, plan.n_states + plan.n_flows, at(work, plan.constants)
    for day in range(count):
        y, c = at(work, plan.trajectory + day * width), at(work, plan.daily + day * plan.n_daily)
        call(plan.outputs_value, (float(day), y, k, c, at(work, _output(plan, day, SIGNAL, 0))))
    clear(at(work, plan.delayed), plan.n_streams * count)
    for index in range(plan.n_streams):
        if stream_at(plan.streams, index).delay_of == index:
            discretise_delay(plan, work, index)
        _fill_history(plan, work, index)
        (weights, _, _), history = delay_weights(plan, work, index), _history(plan, work, index)
        for lag in range(stream_at(plan.streams, index).longest_delay + 1):
            add_multiple(_delayed(plan, work, index), weights[lag], at(history, -lag), count)
    for i in range(plan.n_rows):
        row = row_at(plan.rows, i)
        predicted[i] = (
            row.scale
            * _sum_of(plan, row, row.first_term, row.end_term, work, work)
            / _divisor(plan, row, work)
        )
    _add_up_noise(plan, work, predicted)


@kernel
def report_reverse(plan: Any, work: Any, d: Any, d_predicted: Any) -> None:
    for i in range(plan.n_rows):
        row = row_at(plan.rows, i)
        divisor = _divisor(plan, row, work)
        d_sum = d_predicted[i] * row.scale / divisor
        for position in range(row.first_term, row.end_divisor):
            if position == row.end_term:
                d_sum *= -_sum_of(plan, row, row.first_term, row.end_term, work, work) / divisor
            term = term_at(plan.terms, position)
            delayed, d_delayed = _delayed(plan, work, term.stream), _delayed(plan, d, term.stream)
            for day in range(row.first_day, row.last_day + 1):
                factor = _output(plan, day, FACTOR, term.stream)
                d_delayed[day] += d_sum * term.weight * work[factor]
                d[factor] += d_sum * term.weight * delayed[day]
            for j in range(plan.n_noise):
                d_noise = d_predicted[(1 + j) * plan.n_rows + i]
                d[_output(plan, row.last_day, FIRST_NOISE + j, term.stream)] += d_noise * term.noise_weight
    count = plan.days + 1
    for index in range(plan.n_streams):
        stream, d_delayed = stream_at(plan.streams, index), _delayed(plan, d, index)
        (weights, by_a, by_b), (d_a, d_b) = (
            delay_weights(plan, work, index),
            _delay_coefficients(plan, d, index),
        )
        history, d_history = _history(plan, work, index), _history(plan, d, index)
        for lag in range(stream.longest_delay + 1):
            add_multiple(at(d_history, -lag), weights[lag], d_delayed, count)
            d_weight = dot(d_delayed, at(history, -lag), count) if stream.n_nodes else 0.0
            d_a[0] += d_weight * by_a[lag]
            d_b[0] += d_weight * by_b[lag]
        for day in range(-stream.longest_delay if stream.is_level else 0, count):
            d[_output(plan, max(day, 0), SIGNAL, index)] += d_history[day]
    _differentiate_outputs(plan, plan.outputs_reverse, work, d)


@kernel
def _differentiate_outputs(plan: Any, function: int, work: Any, d: Any) -> None:
    k, d_k = at(work, plan.constants), at(d, plan.constants)
    for day in range(plan.days + 1):
        y, c = plan.trajectory + day * (plan.n_states + plan.n_flows), plan.daily + day * plan.n_daily
        d_out = at(d, _output(plan, day, SIGNAL, 0))
        call(function, (float(day), at(work, y), k, at(work, c), d_out, at(d, y), d_k, at(d, c)))


@kernel
def report_forward(plan: Any, work: Any, d: Any, d_predicted: Any) -> None:
    _differentiate_outputs(plan, plan.outputs_forward, work, d)
    for index in range(plan.n_streams):
        _fill_history(plan, d, index)
        (weights, by_a, by_b), (d_a, d_b) = (
            delay_weights(plan, work, index),
            _delay_coefficients(plan, d, index),
        )
        d_delayed, count = _delayed(plan, d, index), plan.days + 1
        for lag in range(stream_at(plan.streams, index).longest_delay + 1):
            d_weight = d_a[0] * by_a[lag] + d_b[0] * by_b[lag]
            add_multiple(d_delayed, weights[lag], at(_history(plan, d, index), -lag), count)
            add_multiple(d_delayed, d_weight, at(_history(plan, work, index), -lag), count)
    for i in range(plan.n_rows):
        row = row_at(plan.rows, i)
        first, middle, end, divisor = row.first_term, row.end_term, row.end_divisor, _divisor(plan, row, work)
        d_sum = _sum_of(plan, row, first, middle, d, work) + _sum_of(plan, row, first, middle, work, d)
        if middle < end:
            d_divisor = _sum_of(plan, row, middle, end, d, work) + _sum_of(plan, row, middle, end, work, d)
            d_sum -= d_divisor * _sum_of(plan, row, first, middle, work, work) / divisor
        d_predicted[i] = row.scale * d_sum / divisor
    _add_up_noise(plan, d, d_predicted)
