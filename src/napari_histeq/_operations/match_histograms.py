"""Matching each group to a reference."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.measuring import distributions
from .._core.measuring.distributions import BinMeasure, LevelMeasure, Measured, Quantiles, is_short
from .._core.measuring.passes import Measure
from .._core.methods.base import Job
from .._core.methods.pointwise import InDataUnits
from .._core.pixels.output import saturate
from .._core.pixels.parts import Key
from .._core.pixels.source import Pixels
from .._core.planning.boxes import Array, Box, shape_of
from .._core.planning.plan import Plan
from .._settings import Operation, Reference
from .._settings.accounts import TEXTBOOK, Account
from .._settings.families import PIXELS
from .._settings.references import Distribution, Moments

Target = Quantiles | Moments


class _Line(NamedTuple):
    """A gain, and a value with its result."""

    gain: float
    value: float
    result: float

    def at(self, values: Array, dtype: np.dtype[Any]) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            wide = values.astype(np.float64)
            return saturate((wide - self.value) * self.gain + self.result, dtype)


class _Table(NamedTuple):
    """The result for each of a group's counts, and the lines on which it goes on at either end."""

    own: Measured
    results: Array
    beyond: tuple[_Line, _Line] | None

    def at(self, values: Array, dtype: np.dtype[Any]) -> Array:
        results: Array = self.results.take(self.own.indices(values))
        if self.beyond is not None:
            below, above = self.beyond
            for line, outside in ((below, values < below.value), (above, values > above.value)):
                results[outside] = line.at(values[outside], dtype)
        return results


def _curve(plan: Plan, own: Measured, target: Target) -> _Line | _Table:
    distribution = own.distribution
    if isinstance(target, Moments):
        mean, std = distributions.moments(distribution)
        return _Line(target.std / std if std else 1.0, mean, target.mean)
    shares, values = distributions.quantiles(distribution)
    results = np.interp(shares, *target)
    table, beyond = np.zeros(len(distribution.counts)), None
    if plan.step.apply_to == "all":  # values that were not counted get the curve too
        table = np.interp(distribution.values(np.arange(len(table))), values, results)
        weights = np.diff(shares, prepend=0)
        before, after = (distributions.weighted_moments(v, weights).std for v in (values, results))
        gain, (minimum, *_, maximum) = after / before if before else 1.0, distribution.ends
        beyond = _Line(gain, minimum, results[0]), _Line(gain, maximum, results[-1])
    table[distribution.counts != 0] = results
    return _Table(own, saturate(table, plan.out_dtype), beyond)


def averaged(plan: Plan, groups: Sequence[Distribution], weights: Array | None = None) -> Target:
    """Return what the plan's method needs of the mean of some groups."""
    weights = np.full(len(groups), 1 / len(groups)) if weights is None else weights
    linear = plan.step.method == "linear"
    return (distributions.mean_moments if linear else distributions.mean_quantiles)(groups, weights)


def blank(reference: object) -> ValueError:
    """Return the refusal of a group that would make all others blank too."""
    return ValueError(
        f"reference {reference!r} is blank: its counted pixels have one value, or it has none. "
        "Choose another group, or the mean."
    )


def _running_axis(plan: Plan) -> int:
    lengths = shape_of(plan.box)[: len(plan.group_axes)]
    return next((axis for axis, length in enumerate(lengths) if length > 1), 0)


def _chosen_group(plan: Plan) -> tuple[int, ...]:
    given, lengths = plan.step.reference, shape_of(plan.box)[: len(plan.group_axes)]
    index: Any = 0 if given == "first" else given
    if isinstance(index, int) and -math.prod(lengths) <= index < math.prod(lengths):
        return tuple(map(int, np.unravel_index(index % math.prod(lengths), lengths)))
    if isinstance(index, tuple) and len(index) == len(lengths):
        pairs = list(zip(index, lengths, strict=True))
        if all(-length <= at < length for at, length in pairs):
            return tuple(at % length for at, length in pairs)
    raise ValueError(
        f"reference {given} is none of this stack's {' x '.join(map(str, lengths))} groups; "
        "count them from 0."
    )


class Matching(InDataUnits):
    """Its statistics are the group's distribution."""

    @classmethod
    def passes(cls, plan: Plan) -> int:
        """Return 1 for the histogram, and 1 more if that needs a range."""
        return 1 if is_short(plan.dtype) else 2

    @classmethod
    def check_limits(cls, plan: Plan) -> None:
        """Refuse a reference that does not fit, too."""
        super().check_limits(plan)
        given, wanted = plan.step.reference, len(plan.channel_sets)
        if not isinstance(given, Reference):
            if not plan.group_axes:
                raise ValueError(
                    f"reference {given!r} is for a stack, and this image is all one group. "
                    "Give another image as the reference."
                )
            cls.compared(plan, plan.box)
        elif len(given.targets) not in (0, 1, wanted):
            raise ValueError(
                f"reference has {len(given.targets)} channels, and this image {wanted}. "
                "Give one with as many, or a grey one."
            )
        elif plan.step.method != "linear" and any(type(t) is Moments for t in given.targets):
            raise ValueError(
                "reference was stored for a linear match, and holds no histogram. Choose it again."
            )

    @classmethod
    def compared(cls, plan: Plan, box: Box) -> Box | None:
        """Return the groups that make the reference."""
        given = plan.step.reference
        if isinstance(given, Reference):
            return None
        if given == "mean":
            return plan.box
        if given != "running":
            return plan.whole_groups(tuple(slice(at, at + 1) for at in _chosen_group(plan)))
        axis, reach = _running_axis(plan), plan.step.neighbours
        start, stop = (
            max(box[axis].start - reach, 0),
            min(box[axis].stop + reach, plan.box[axis].stop),
        )
        return plan.whole_groups((*box[:axis], slice(start, stop), *box[axis + 1 :]))

    @classmethod
    def pool(cls, plan: Plan, statistics: Mapping[Key, Measured | None]) -> dict[Any, Any]:
        """Return each channel set's target, or the distributions that a running one needs."""
        usable = {key: own.distribution for key, own in statistics.items() if own and not own.flat}
        if plan.step.reference == "running":
            return usable
        ordered = sorted(usable)
        return {
            index: averaged(plan, [usable[key] for key in ordered if key[0] == index])
            for index in {key[0] for key in ordered}
        }

    def measure(self) -> Measure:
        """Return the measurement of the distribution."""
        return (LevelMeasure if is_short(self.plan.dtype) else BinMeasure)(self.channel_set)

    def _running(self, index: int, box: Box, pooled: dict[Key, Distribution]) -> Target:
        """Fit a line through the neighbours, so that a trend holds at the stack's ends too."""
        plan, axis = self.plan, _running_axis(self.plan)
        group = tuple(side.start for side in box[: len(plan.group_axes)])
        window = (self.compared(plan, box) or box)[axis]
        keys = {
            at: (index, (*group[:axis], at, *group[axis + 1 :]))
            for at in range(window.start, window.stop)
        }
        present = [at for at, key in keys.items() if key in pooled]
        offsets = np.array(present) - np.mean(present)
        slope = offsets / ((offsets * offsets).sum() or 1)
        weights = 1 / len(present) + slope * (group[axis] - np.mean(present))
        return averaged(plan, [pooled[keys[at]] for at in present], weights)

    def _target(self, box: Box, pooled: Any) -> Target:
        given, index = (
            self.plan.step.reference,
            self.plan.channel_sets.index(self.channel_set.channels),
        )
        if isinstance(given, Reference):
            stored = given.targets[index % len(given.targets)]
            return stored if isinstance(stored, Moments) else averaged(self.plan, [stored])
        if given == "running":
            return self._running(index, box, pooled)
        if index not in pooled:
            raise blank(given)
        target: Target = pooled[index]
        return target

    def write(self, job: Job, box: Box) -> None:
        """Write a group's result. A blank one stays as it is."""
        own: Measured | None = job.statistics
        if own is None or own.flat:
            self.write_blocks(job, box, self.channel_set.write_unchanged)
        else:
            curve = _curve(self.plan, own, self._target(box, job.pooled))
            super().write(job._replace(statistics=curve), box)

    def map(self, statistics: _Line | _Table, pixels: Pixels, out: Array) -> None:
        """Map a block through the curve."""
        out[...] = statistics.at(pixels.values, out.dtype)
        self.write_uncounted(pixels, out)


OPERATION = Operation(
    name="match_histograms",
    label="Match histograms",
    help="Make each plane like a reference: against bleaching, flicker and unequal images.",
    example="movie.tif -o steady.tif --reference first --method linear",
    panel=("tone", 6),
    account=lambda step: (
        Account("histogram matching", (TEXTBOOK,), non_linear=True)
        if step.method == "histogram"
        else Account("a linear match of mean and standard deviation")
    ),
    settings=("reference", "method", "neighbours", *PIXELS, "dtype", "apply_to"),
    defaults={"color": "each", "shared_range": False},
    colors=("each", "joint"),
    required=("reference",),
    since=2,
    method=Matching.always,
)
