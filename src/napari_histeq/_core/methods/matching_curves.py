"""The curve that takes a group's values to a target's."""

from typing import Any, NamedTuple

import numpy as np

from ..._settings.references import Landmarks, Moments
from ..measuring import distributions
from ..measuring.distributions import Measured, Quantiles
from ..pixels.output import saturate
from ..planning.boxes import Array


class Line(NamedTuple):
    """A gain, and a value with its result."""

    gain: float
    value: float
    result: float

    def at(self, values: Array) -> Array:
        """Return the results, in double precision."""
        with np.errstate(invalid="ignore", over="ignore"):
            return (values.astype(np.float64) - self.value) * self.gain + self.result


class _Table(NamedTuple):
    """The result for each of a group's counts, and the lines on which it goes on at either end."""

    own: Measured
    results: Array
    beyond: tuple[Line, ...]

    def at(self, values: Array) -> Array:
        results: Array = self.results.take(self.own.indices(values))
        for line, is_outside in zip(self.beyond, (np.less, np.greater), strict=False):
            outside = is_outside(values, line.value)
            results[outside] = saturate(line.at(values[outside]), results.dtype)
        return results


class _Knots(NamedTuple):
    """Rising values with their results, and the gain beyond them. Padding stays the lowest."""

    values: Array
    results: Array
    gain: float
    fill: float | None

    def at(self, values: Array) -> Array:
        if len(self.values) == 1:
            results = Line(self.gain, self.values[0], self.results[0]).at(values)
        else:
            wide = values.astype(np.float64)
            with np.errstate(invalid="ignore", over="ignore"):
                beyond = (wide - wide.clip(self.values[0], self.values[-1])) * self.gain
            results = np.interp(wide, self.values, self.results) + beyond
        if self.fill is not None:
            np.maximum(results, self.fill, out=results)
            np.copyto(results, values, where=values <= self.fill)
        return results


Curve = Line | _Table | _Knots


def through_landmarks(own: Landmarks, target: Landmarks, *, linear: bool) -> Curve:
    """Return the curve from level to level, and from objects to objects if both have some."""
    gain, pairs, padded = 1.0, [(0.0, 0.0)], {own.fill, target.fill} != {None}
    if own.height and target.height:
        gain = target.height / own.height
        pairs += [] if linear else zip(own.knots, target.knots, strict=True)
    elif padded and not target.height and own.width and target.width:
        gain = target.width / own.width  # the padding is all the background that there is
    values, results = np.add(np.sort(pairs, axis=0), (own.level, target.level)).T
    return _Knots(values, results, gain, own.fill)


def through_shares(
    own: Measured, target: Quantiles | Moments, dtype: np.dtype[Any], *, everywhere: bool
) -> Curve:
    """Return the curve for whole distributions; `everywhere` is for values not counted too."""
    distribution = own.distribution
    if isinstance(target, Moments):
        mean, std = distributions.moments(distribution)
        return Line(target.std / std if std else 1.0, mean, target.mean)
    shares, values = distributions.quantiles(distribution)
    results = np.interp(shares, *target)
    table, beyond = np.full(len(distribution.counts), results[0]), tuple[Line, ...]()
    if everywhere:
        table = np.interp(distribution.values(np.arange(len(table))), values, results)
        weights = np.diff(shares, prepend=0)
        before, after = (distributions.weighted_moments(v, weights).std for v in (values, results))
        gain, (minimum, *_, maximum) = after / before if before else 1.0, distribution.ends
        beyond = Line(gain, minimum, results[0]), Line(gain, maximum, results[-1])
    table[distribution.counts != 0] = results
    table = table if everywhere else np.maximum.accumulate(table)  # for what a sample has missed
    return _Table(own, saturate(table, dtype), beyond)
