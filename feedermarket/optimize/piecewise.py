"""Compiled kernels for concave, piecewise linear functions of stored energy.

A curve is a start and some segments, each with a width and a slope, and the slopes fall. An input array's axes are
the unit and the period, and an axis of length 1 stands for all.
"""

import numpy as np
from numba import njit

from feedermarket.core.arrays import Array

Arrays = tuple[Array, ...]
_DUST = 1e-12
"""A segment narrower than this share of the whole is rounding."""


@njit(cache=True, inline="always")
def _at(values: Array, unit: int, period: int) -> float:
    value: float = values[unit if values.shape[0] > 1 else 0, period if values.shape[1] > 1 else 0]
    return value


@njit(cache=True, inline="always")
def _append(width: Array, slope: Array, count: int, size: float, value: float) -> int:
    """A segment whose slope does not fall is pooled with those before it, which gives the concave hull."""
    while count and value >= slope[count - 1]:
        count -= 1
        value += (slope[count] - value) * width[count] / (width[count] + size)
        size += width[count]
    width[count], slope[count] = size, value
    return count + 1


@njit(cache=True, inline="always")
def _period_curve(
    edges: Array, prices: Array, device: Arrays, hours: float, unit: int, t: int, width: Array, slope: Array
) -> tuple[float, int]:
    """What a period earns, by the energy that it releases. Returns the curve's start and its count of segments."""
    lowest, highest = _at(device[0], unit, t), _at(device[1], unit, t)
    charging, discharging, cycle_cost = _at(device[6], unit, t), _at(device[7], unit, t), _at(device[8], unit, t)
    edge_unit, edge_period = unit if edges.shape[0] > 1 else 0, t if edges.shape[1] > 1 else 0
    price_unit, price_period = unit if prices.shape[0] > 1 else 0, t if prices.shape[1] > 1 else 0
    low = min(max(edges[edge_unit, edge_period, 0], lowest), highest)
    start, count = hours * (low * charging if low < 0 else low / discharging), 0
    for rung in range(prices.shape[2]):
        high, price = min(edges[edge_unit, edge_period, rung + 1], highest), prices[price_unit, price_period, rung]
        if low < min(high, 0.0):
            width[count], slope[count], count = (min(high, 0.0) - low) * charging * hours, price / charging, count + 1
        if max(low, 0.0) < high:
            width[count], slope[count] = (
                (high - max(low, 0.0)) / discharging * hours,
                (price - cycle_cost) * discharging,
            )
            count += 1
        low = max(low, high)
    return start, count


@njit(cache=True)
def _backward(
    edges: Array,
    prices: Array,
    device: Arrays,
    ending: Arrays,
    hours: float,
    unit: int,
    periods: int,
    work: Array,
    policy: Array,
    kept: Arrays,
    used: int,
) -> int:
    """One unit's curves, from the last period to the first.

    Each period's own segments are merged into the later curve, which is then cut to the limits on energy. `policy`
    gets the period's start and segments, each with the energy down to which it pays to release it. `kept` gets the
    curves after the first periods, from entry `used` on. Returns the entries used, or -1 if they did not fit.
    """
    width, slope, merged_width, merged_slope, own_width, own_slope = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    kept_start, kept_span, kept_segments = kept
    start, count = _at(ending[0], unit, 0), 0
    for segment in range(ending[2].shape[1]):
        if _at(ending[1], unit, segment) > 0:
            count = _append(
                merged_width, merged_slope, count, _at(ending[1], unit, segment), _at(ending[2], unit, segment)
            )
    penalty = np.inf
    for t in range(periods - 1, -1, -1):
        floor, ceiling = _at(device[2], unit, t), _at(device[3], unit, t)
        if t == periods - 1:
            penalty = _at(device[5], unit, t)
        dust, edge, merged, count = _DUST * (ceiling - floor), floor, count, 0
        if min(start, ceiling) - edge > dust:
            width[0], slope[0], count, edge = min(start, ceiling) - edge, penalty, 1, min(start, ceiling)
        for segment in range(merged):
            start += merged_width[segment]
            size, value = min(start, ceiling) - edge, min(merged_slope[segment], penalty)
            if size > dust:
                if count and slope[count - 1] == value:
                    width[count - 1] += size
                else:
                    width[count], slope[count], count = size, value, count + 1
                edge += size
        if ceiling - edge > dust:
            width[count], slope[count] = ceiling - edge, min(-penalty, slope[count - 1]) if count else -penalty
            count += 1
        if t < kept_start.shape[1]:
            if used + count + 2 > kept_segments.shape[1]:
                return -1
            kept_start[unit, t], kept_span[unit, t, 0], kept_span[unit, t, 1] = floor, used, used + count + 2
            # An empty segment at each end holds the slope beyond it.
            beyond = _at(device[5], unit, t)
            kept_segments[0, used], kept_segments[1, used] = 0.0, max(beyond, slope[0]) if count else beyond
            for segment in range(count):
                kept_segments[0, used + 1 + segment], kept_segments[1, used + 1 + segment] = (
                    width[segment],
                    slope[segment],
                )
            used += count + 2
            kept_segments[0, used - 1], kept_segments[1, used - 1] = (
                0.0,
                min(-beyond, slope[count - 1]) if count else -beyond,
            )

        released, own = _period_curve(edges, prices, device, hours, unit, t, own_width, own_slope)
        policy[t, 0, 0], policy[t, 0, 1] = released, own
        start, penalty = floor + released + _at(device[4], unit, t), _at(device[5], unit, t)
        later, level, hull = 0, floor, 0
        for segment in range(own):
            size, value = own_width[segment], own_slope[segment]
            released += size
            if hull and value > own_slope[hull - 1]:
                later, level = 0, floor
            # Of equal slopes, the order that moves least.
            while later < count and (slope[later] > value or (slope[later] == value and released > dust)):
                level, later = level + width[later], later + 1
            policy[t, 1 + segment, 0], policy[t, 1 + segment, 1] = size, level
            hull = _append(own_width, own_slope, hull, size, value)
        later, merged = 0, 0
        for segment in range(hull):
            while later < count and slope[later] > own_slope[segment]:
                merged_width[merged], merged_slope[merged] = width[later], slope[later]
                later, merged = later + 1, merged + 1
            merged_width[merged], merged_slope[merged] = own_width[segment], own_slope[segment]
            merged += 1
        for segment in range(later, count):
            merged_width[merged], merged_slope[merged] = width[segment], slope[segment]
            merged += 1
        count, retention = merged, _at(device[9], unit, t)
        if retention != 1.0:
            start, penalty = start / retention, penalty * retention
            for segment in range(count):
                merged_width[segment] /= retention
                merged_slope[segment] *= retention
    return used


@njit(cache=True, inline="always")
def _best_release(policy: Array, t: int, idle: float) -> float:
    """The best charge and the best discharge, each alone. Where both beat idling, the one that has more room."""
    start = edge = policy[t, 0, 0]
    charged, discharged = min(start, 0.0), max(start, 0.0)
    for segment in range(1, 1 + int(policy[t, 0, 1])):
        size, level = policy[t, segment, 0], policy[t, segment, 1]
        if edge + size / 2 < 0:
            charged += min(size, max(idle - charged - level, 0.0))
        else:
            discharged += min(size, max(idle - discharged - level, 0.0))
        edge += size
    best: float = (
        discharged if discharged > 0 and discharged * -start > -charged * edge else charged + discharged * (start >= 0)
    )
    return best


@njit(cache=True)
def solve_stores(
    edges: Array, prices: Array, device: Arrays, ending: Arrays, hours: float, opening: Array, periods: int, keep: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Each unit's best injection and energy by period, and its curves after the first `keep` periods.

    `device` is the lowest and highest injection, floor, ceiling, use, shortfall price, the two efficiencies, cycle
    cost and retention. `ending` is the last curve's start, widths and slopes.
    """
    units, rungs = len(opening), prices.shape[2] + 1
    work = np.empty((6, periods * (rungs + 2) + ending[2].shape[1] + 4))
    policy, power, energy = np.empty((periods, 1 + rungs, 2)), np.empty((units, periods)), np.empty((units, periods))
    starts, spans, segments = np.empty((units, keep)), np.empty((units, keep, 2), np.int64), np.empty((2, 32 * keep))
    used = 0
    for unit in range(units):
        while True:
            kept = (starts, spans, segments)
            filled = _backward(edges, prices, device, ending, hours, unit, periods, work, policy, kept, used)
            if filled >= 0:
                break
            larger = np.empty((2, 8 * segments.shape[1]))  # memory costs nothing until it is written
            for row in range(2):
                for entry in range(used):
                    larger[row, entry] = segments[row, entry]
            segments = larger
        used, level = filled, opening[unit]
        for t in range(periods):
            idle = level * _at(device[9], unit, t) - _at(device[4], unit, t)
            released = _best_release(policy, t, idle)
            efficiency = 1 / _at(device[6], unit, t) if released < 0 else _at(device[7], unit, t)
            level = min(max(idle - released, _at(device[2], unit, t)), _at(device[3], unit, t))
            power[unit, t], energy[unit, t] = released * efficiency / hours, level
    return power, energy, starts, spans, segments[:, :used].copy()


@njit(cache=True)
def mean_slopes(starts: Array, spans: Array, segments: Array, period: int, edges: Array) -> Array:
    """By unit, between each pair of rising energies. A curve goes on beyond its ends at the shortfall price."""
    slopes = np.zeros((edges.shape[0], edges.shape[1] - 1))
    for unit in range(edges.shape[0]):
        first, end = spans[unit, period, 0], spans[unit, period, 1]
        for part in range(slopes.shape[1]):
            low, high, edge = edges[unit, part], edges[unit, part + 1], starts[unit, period]
            for segment in range(first, end):
                left, edge = edge if segment > first else -np.inf, edge + segments[0, segment]
                right = edge if segment < end - 1 else np.inf
                if high > low:
                    share = max(min(high, right) - max(low, left), 0.0) / (high - low)
                    slopes[unit, part] += share * segments[1, segment]
                elif left < low <= right:
                    slopes[unit, part] = segments[1, segment]
    return slopes


@njit(cache=True)
def price_moves(
    starts: Array,
    spans: Array,
    segments: Array,
    first_period: int,
    state: Array,
    device: Array,
    hours: float,
    most: int,
) -> Array:
    """Sizes and prices of the moves up, then of those down, by step, unit and period, nearest first.

    `state` is by unit and period: the energy that idling would leave, and the planned, lowest and highest injection.
    `device` is the two efficiencies and the cycle cost. Moves beyond `most` are pooled into the last.
    """
    _, units, periods = state.shape
    charging, discharging, cycle_cost = device[0], device[1], device[2]
    moves, longest = np.zeros((4, most, units, periods)), 0
    for unit in range(units):
        for t in range(periods):
            longest = max(longest, spans[unit, first_period + t, 1] - spans[unit, first_period + t, 0])
    size, price = np.empty(longest + 2), np.empty(longest + 2)
    for unit in range(units):
        for t in range(periods):
            idle, planned = state[0, unit, t], state[1, unit, t]
            first, end = spans[unit, first_period + t, 0], spans[unit, first_period + t, 1]
            # From the highest injection down the energy rises, and each further MWh is worth less.
            edge, top, count = starts[unit, first_period + t], max(state[3, unit, t], planned), 0
            bottom, released = min(state[2, unit, t], planned), (idle - edge) / hours
            top = max(min(top, released * discharging if released > 0 else released / charging), planned)
            high = top
            for segment in range(first, end):
                edge += segments[0, segment]
                released = (idle - edge) / hours
                low = max(released * discharging if released > 0 else released / charging, bottom)
                if segment == end - 1:
                    low = min(low, planned)
                if high > max(low, 0.0):
                    cost = segments[1, segment] / discharging + cycle_cost
                    count = _append(size, price, count, high - max(low, 0.0), cost)
                if min(high, 0.0) > low:
                    count = _append(size, price, count, min(high, 0.0) - low, segments[1, segment] * charging)
                high = min(high, low)
            for side in range(2):
                edge, step = high if side == 0 else top, 0
                for index in range(count):
                    segment = count - 1 - index if side == 0 else index
                    edge += size[segment] if side == 0 else -size[segment]
                    part = min(size[segment], edge - planned if side == 0 else planned - edge)
                    if part > 1e3 * _DUST * (top - bottom):
                        at = min(step, most - 1)
                        moves[2 * side, at, unit, t] += part
                        mean = moves[2 * side + 1, at, unit, t]
                        moves[2 * side + 1, at, unit, t] += (
                            (price[segment] - mean) * part / moves[2 * side, at, unit, t]
                        )
                        step += 1
                nearest = 0.0
                if count:
                    nearest = price[0] if side == 0 else price[count - 1]
                for at in range(step, most):
                    moves[2 * side + 1, at, unit, t] = moves[2 * side + 1, at - 1, unit, t] if at else nearest
    return moves
