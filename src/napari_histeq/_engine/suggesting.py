"""Suggesting settings for `clahe`, from a sample of bounded size."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._core import in_memory
from .._core.measuring import spots
from .._core.planning.boxes import Array, shape_of
from .._core.planning.plan import Plan
from .._core.progress import Monitor
from .._core.suggesting.choosing import aligned, choose
from .._core.suggesting.scene import Overview, Scene, judge, padding
from .._operations import make_step
from .._settings import LIGHTNESS_SPACES, Range, Step
from .channels import is_alpha
from .inputs import as_array, plan_for, prepare
from .sampling import take_sample

_ALIKE = 0.5  # the least correlation between the channels of a colour picture


class Suggestion(NamedTuple):
    """Settings, and what was seen in each channel set; None where it is blank."""

    settings: dict[str, Any]
    scenes: tuple[Scene | None, ...]

    def summary(self) -> str:
        """Say in one line what was seen."""
        seen = [scene.summary() if scene else "one value only" for scene in self.scenes]
        padded = (
            f"; padding of {self.settings['ignore_value']:g}"
            if "ignore_value" in self.settings
            else ""
        )
        return "; ".join(seen[:4]) + "; and more" * (len(seen) > 4) + padded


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
    """Tell colours, which show the same things, from stains, which do not."""
    means = np.array([each.squares.mean(axis=0).ravel() for each in overviews])
    means = means[:, ~np.isnan(means).any(axis=0)]
    varied = means[np.ptp(means, axis=1) > 0] if means.size else means[:0]
    return len(varied) < 2 or bool(np.corrcoef(varied).min() > _ALIKE)


def _is_fluorescence(scene: Scene) -> bool:
    low, high = scene.bulk
    mostly_dark = scene.background is None and scene.level < low + (high - low) / 4
    return scene.background == "dark" or mostly_dark


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(set(values)) == 1 else tuple(values)


def _settings(plan: Plan, scenes: list[Scene | None], partial: bool) -> dict[str, Any]:
    """Join the channels' choices. They share the largest window and the most bins."""
    side = max([shape_of(plan.box)[axis] for axis in plan.plane_axes], default=1)
    choices = [scene and choose(scene, side, partial) for scene in scenes]
    window = round(max([choice.window for choice in choices if choice], default=side / 4))
    nbins = max([choice.bins for choice in choices if choice], default=256)
    nbins = nbins if plan.step.mode == "tiled" else 256  # a sliding window pays for every bin
    ranges = [
        aligned(choice, scene, nbins, plan.dtype.kind != "f") if choice and scene else ((0, 0), 0)
        for choice, scene in zip(choices, scenes, strict=True)
    ]
    settings = {
        "background": _one_or_each([choice.background if choice else "dark" for choice in choices]),
        "in_range": _one_or_each([ends for ends, _ in ranges]),
        "kernel_size": min(max(window, 1), max(plan.span_shape)),
        "clip_limit": _one_or_each([choice.clip_limit if choice else 1.0 for choice in choices]),
        "nbins": max(count for _, count in ranges) or nbins,
        "ties": "average",
    }
    if len(scenes) == 1 and (only := scenes[0]) and only.ends[1] - only.ends[0] < 2.5 * only.step:
        settings |= {
            "in_range": only.ends,
            "strength": 0,
        }  # a stretch is all that so few levels allow
    if partial and not any(scenes):
        settings |= {"in_range": "auto", "nbins": 1024}  # any objects lie outside the sample
    return settings


def _judge_colours(overviews: list[Overview], ends: list[Range | None], given: Any) -> Scene | None:
    """Judge a colour picture by its brightest channel at each pixel."""
    brightest = overviews[0]._replace(squares=np.max([each.squares for each in overviews], 0))
    lows, highs = zip(*[each for each in ends if each] or [(0, 0)], strict=True)
    scene = judge(brightest, (max(lows), max(highs)) if any(ends) else None, given)
    # The range scales all three colours, and must not cut into the darkest.
    return scene and scene._replace(floor=min(float(np.nanmin(o.squares)) for o in overviews))


def suggest(
    image: Any,
    step: Step,
    kept: Collection[str] = (),
    *,
    mask: Any = None,
    monitor: Monitor | None = None,
) -> Suggestion:
    """Find settings for a step of `clahe` on its axes and channels, but for those to be `kept`."""
    plain = {"in_range": "auto", "clip_limit": None, "background": None, "kernel_size": None}
    fitted = step.replace(
        **plain, tiles=None, nbins=2, axes=plan_for(as_array(image), step).step.axes
    )
    color = plan_for(as_array(image), fitted).step.color
    inputs = prepare(image, fitted.replace(color="each"), mask)
    plan = inputs.plan
    if not math.prod(plan.shape):
        return Suggestion({}, ())
    sample, settings = take_sample(inputs, monitor), dict[str, Any]()
    may_choose = "color" not in kept and color in LIGHTNESS_SPACES
    if may_choose and plan.channels == 4 and not step.alpha and not is_alpha(sample.values[3]):
        color = "each"
    count = 3 if color in LIGHTNESS_SPACES else plan.colours.stop
    channels = [sample.channel(index) for index in range(count)]
    overviews = [Overview.of(*channel) for channel in channels]
    fills = set(map(padding, overviews))
    if step.ignore_value is None and len(fills) == 1 and (fill := fills.pop()) is not None:
        settings["ignore_value"] = fill if plan.dtype.kind == "f" else int(fill)
        overviews = [each.without(fill) for each in overviews]
    ends = [None if settings else _ends(*channel) for channel in channels]
    given: Any = step.background if "background" in kept else "auto"
    given = given if isinstance(given, tuple) else (given,) * count
    if color != "each":
        scenes = [_judge_colours(overviews, ends, given[0])]
        if may_choose and scenes[0] and _is_fluorescence(scenes[0]):
            # L* would fade the colours of fluorescence as it lifts them.
            stains = plan.colours.stop == 3 and not _are_one_picture(overviews)
            color = "each" if stains else "hsv"
    if color == "each":
        scenes = list(map(judge, overviews, ends, given))
    settings |= _settings(plan, scenes, sample.partial)
    if plan.channel_axis is not None:
        settings["color"] = color
    unwanted = {*kept, *["kernel_size"] * ("tiles" in kept)}
    return Suggestion({k: v for k, v in settings.items() if k not in unwanted}, tuple(scenes))
