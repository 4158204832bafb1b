"""Suggesting settings for `clahe`, from a sample of bounded size."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core import in_memory
from .._core.measuring import spots
from .._core.planning.boxes import Array, shape_of
from .._core.planning.dtypes import default_out_range, finite_range, is_full_scale
from .._core.planning.plan import Plan
from .._core.progress import Monitor
from .._core.suggesting.choosing import Choice, Unseen, choose
from .._core.suggesting.ground import Ground
from .._core.suggesting.overview import Overview, in_order, percentile
from .._core.suggesting.scene import Scene, judge
from .._operations import make_step
from .._settings import LIGHTNESS_SPACES, Range, Step
from .._settings.choices import Background
from .channels import is_alpha
from .inputs import as_array, plan_for, prepare
from .sampling import take_sample
from .statistics import lightness

_ALIKE = 0.5  # the least correlation between the channels of a colour picture
_MOSTLY_DARK = 0.3  # of the range, below which the median of fluorescence lies
_BLACKISH = 40  # of 255
_UNSEEN = 10_000  # ranges up to which values may lie, where no type bounds them
_BLANK = Choice(None, 1.0, None, 1.0, 0.0, 256)


def even_window(size: float, spacing: Sequence[float]) -> int | tuple[int, ...]:
    """Return a window that has `size` of the finest pixels, and is as long along every axis."""
    sizes = tuple(max(round(size * min(spacing) / each), 1) for each in spacing)
    return sizes if len(set(sizes)) > 1 else sizes[0]


class Seen(NamedTuple):
    """One channel set, as judged."""

    scene: Scene
    in_range: Range
    unseen: Unseen


class Suggestion(NamedTuple):
    """What was seen, from which the settings for any amount follow at once."""

    plan: Plan
    spacing: tuple[float, ...] = ()  # of the spans, in the order in which they were given
    seen: tuple[Seen | None, ...] = ()  # None for a blank channel set
    fixed: dict[str, Any] | None = None  # settings that no amount changes
    kept: frozenset[str] = frozenset()
    partial: bool = False  # the sample is less than the whole image

    @property
    def featureless(self) -> bool:
        """Whether nothing stands out of the noise in any channel."""
        return all(each is None or each.scene.featureless for each in self.seen)

    def summary(self) -> str:
        """Say in one line what was seen."""
        said = [each.scene.summary() if each else "one value only" for each in self.seen]
        fill = (self.fixed or {}).get("ignore_value")
        line = "; ".join(said[:4]) + "; and more" * (len(said) > 4)
        line += " in a sample of the image" * (self.partial and self.featureless)
        return line + ("" if fill is None else f"; padding of {fill:g}")

    def settings(self, amount: float = 1.0) -> dict[str, Any]:
        """Join the channels' choices. They share the largest window and the fewest bins."""
        if not self.seen:
            return {}
        plan = self.plan
        side = max([shape_of(plan.box)[axis] for axis in plan.plane_axes], default=1)
        choices = [
            choose(each.scene, each.in_range, each.unseen, side, amount) if each else _BLANK
            for each in self.seen
        ]
        window = max(choice.window for choice in choices) or side / 8
        own = {name: [getattr(choice, name) for choice in choices] for name in Choice._fields[:4]}
        own["in_range"] = [each.in_range if each else (0, 0) for each in self.seen]
        if plan.dtype.kind != "f":
            own["in_range"] = [(round(low), round(high)) for low, high in own["in_range"]]
        if self.partial and not any(self.seen):
            own["in_range"] = ["auto"]  # any objects lie outside the sample
        found = {
            name: each[0] if len(set(each)) == 1 else tuple(each) for name, each in own.items()
        }
        found |= {
            "kernel_size": even_window(min(window, max(plan.span_shape)), self.spacing),
            "nbins": min(choice.bins for choice in choices),
            "ties": "min",
        }
        return {k: v for k, v in (found | (self.fixed or {})).items() if k not in self.kept}


def _ends(values: Array, counted: Array | None) -> Range | None:
    """Return the "auto" range of some planes, as deep data has it, less any more hot pixels."""
    values = values.astype(np.uint16) if values.dtype == np.uint8 else values
    inputs = prepare(values, make_step("he", axes=(-2, -1)), counted)
    plan, source = inputs.plan, inputs.source()
    ends = in_memory.measure_ranges(source, plan.box)[0, ()]
    if ends is None or len(plan.plane_axes) < 2:
        return ends
    faintest, brightest = spots.find(plan, source.read(plan.box, slice(None))).ends.tolist()
    top = 3 * brightest - 2 * faintest
    return (ends[0], top) if ends[0] < brightest < top < ends[1] else ends


def _are_one_picture(overviews: list[Overview]) -> bool:
    """Tell colours from stains, which show unrelated things in more levels than a screen has."""
    ends, step = Overview.pooled(overviews).ends(), overviews[0].step()
    if ends is None or ends[1] - ends[0] < 256 * step:
        return True
    means = np.array([each.pixels[0].mean(axis=0).ravel() for each in overviews])
    means = means[:, ~np.isnan(means).any(axis=0)]
    varied = means[np.ptp(means, axis=1) > 0] if means.size else means[:0]
    return len(varied) < 2 or bool(np.corrcoef(varied).min() > _ALIKE)


def _is_mostly_dark(overviews: list[Overview], dtype: np.dtype[Any]) -> bool:
    rising = in_order(np.max([each.values for each in overviews], axis=0))
    if not len(rising):
        return False
    low, middle, high = (percentile(rising, percent) for percent in (0.5, 50, 99.5))
    return middle - low < _MOSTLY_DARK * (high - low) or (dtype == np.uint8 and high < _BLACKISH)


def _unseen(ends: Range, dtype: np.dtype[Any], share: float) -> Unseen:
    """Tell how far the values that a sample has missed may reach."""
    (low, high), (least, greatest) = ends, finite_range(dtype)
    if not share:
        return Unseen(0.0, ends)
    reach = _UNSEEN * (high - low)
    top = high if is_full_scale(high) else min(high + reach, greatest)
    return Unseen(share, (max(low - reach, least if low < 0 else 0), top))


def _seen(
    plan: Plan,
    overviews: list[Overview],
    ends: list[Range | None],
    share: float,
    given: Range | None,
) -> Seen | None:
    """Judge one channel, several that share a curve, or the lightness of colours."""
    known = [each for each in ends if each]
    if not known:
        return None
    both = given or (min(known)[0], max(high for _, high in known))
    unseen, space = _unseen(both, plan.dtype, 0 if given else share), str(plan.step.color)
    step, white = overviews[0].step(), default_out_range(plan.dtype)[1]
    if not plan.lightness:
        scene = judge(Overview.pooled(overviews), both, step, white, given)
        return scene and Seen(scene, given or scene.stretch, unseen)
    # The range scales all three colours, and cutting into any would change hues.
    low, high = both
    high = min(unseen.ends[1], max(3 * high - 2 * low, 255 * (white == 255)))
    low = low if space == "hsv" else max(unseen.ends[0], low - 3 * high)
    if not low < high:
        return None

    def light(arrays: list[Array]) -> Any:
        # 16 bits are looked up, in a fifth of the time that floats take.
        unit = (np.array(arrays) - low) / (high - low)
        codes = np.fmax(np.fmin(unit * 65535 + 0.5, 65535), 0).astype(np.uint16)
        found = lightness(np.moveaxis(codes, 0, -1), (0, 65535), space) / 65535
        return np.where(np.isnan(unit[0]), np.nan, low + (high - low) * found)

    pixels, values, strides = zip(*overviews, strict=True)
    overview = Overview(light(list(pixels)), light(list(values)), strides[0])
    scene = judge(overview, overview.ends(), step, white, None)
    if scene and space != "hsv":  # near black, a stain's colour would not fit the gamut
        scene = scene._replace(black=(scene.stretch[0] - low) / (high - low) / 2)
    return scene and Seen(scene, (low, high), unseen._replace(ends=(low, high)))


def _with_background(seen: Seen | None, side: Background | None) -> Seen | None:
    ground = Ground(side, 1, 1) if side else Ground()
    return seen and seen._replace(scene=seen.scene._replace(ground=ground))


def suggest(
    image: Any,
    step: Step,
    kept: Collection[str] = (),
    *,
    mask: Any = None,
    spacing: Sequence[float] | None = None,
    monitor: Monitor | None = None,
    thorough: bool = False,
) -> Suggestion:
    """Judge an image for a step of `clahe`, on its axes and channels; some settings are `kept`.

    `spacing` is a pixel's size along each of its axes. A `thorough` look reads all of it, to find
    the parts that have something to show.
    """
    plain = dict.fromkeys(("clip_limit", "background", "tone_curve", "kernel_size", "tiles"))
    asked = plan_for(as_array(image), step)
    fitted = step.replace(
        **plain, in_range="auto", background_share=1, nbins=2, axes=asked.step.axes
    )
    inputs, color = prepare(image, fitted.replace(color="each"), mask), asked.step.color
    plan = inputs.plan
    if not math.prod(plan.shape):
        return Suggestion(plan)
    sample, fixed = take_sample(inputs, monitor, thorough), dict[str, Any]()
    may_choose = "color" not in kept and color in LIGHTNESS_SPACES
    if may_choose and plan.channels == 4 and not step.alpha and not is_alpha(sample.values[3]):
        color = "each"
    count = 3 if color in LIGHTNESS_SPACES else plan.colours.stop
    channels = sample.channels(count, together=color != "each")
    overviews = [Overview.of(*channel) for channel in channels]
    fills = {each.padding() for each in overviews}
    if step.ignore_value is None and len(fills) == 1 and (fill := fills.pop()) is not None:
        fixed["ignore_value"] = fill if plan.dtype.kind == "f" else int(fill)
        overviews = [each.without(fill) for each in overviews]
    ends = [_ends(*channel) for channel in channels]
    if fixed:  # beside padding lie smeared values
        pairs = zip(ends, (each.ends() for each in overviews), strict=True)
        ends = [whole and inside and (inside[0], whole[1]) for whole, inside in pairs]
    if may_choose and color != "each" and _is_mostly_dark(overviews, plan.dtype):
        # L* would fade the colours of fluorescence as it lifts them.
        color = "each" if plan.colours.stop == 3 and not _are_one_picture(overviews) else "hsv"
    if plan.channel_axis is not None:
        fixed["color"] = color
    plan = plan_for(inputs.image, fitted.replace(color=color))
    given = asked.known_ranges if "in_range" in kept and step.in_range != "auto" else None
    if "in_range" in kept and step.in_range == "image":
        finite = [sample.values[own][np.isfinite(sample.values[own])] for own in plan.channel_sets]
        given = tuple((v.min().item(), v.max().item()) if v.size else (0, 0) for v in finite)
    seen = [
        _seen(
            plan, overviews[own], ends[own], sample.unseen, given[n % len(given)] if given else None
        )
        for n, own in enumerate(plan.channel_sets)
    ]
    if "background" in kept:
        seen = [_with_background(s, step.of_channel("background", n)) for n, s in enumerate(seen)]
    elif "background_share" in kept:
        seen = [s and _with_background(s, s.scene.ground.side) for s in seen]
    unwanted = frozenset({*kept, *["kernel_size"] * ("tiles" in kept)})
    steps = tuple(spacing[axis] if spacing else 1 for axis in step.axes or plan.span_axes)
    return Suggestion(plan, steps, tuple(seen), fixed, unwanted, sample.unseen > 0)
