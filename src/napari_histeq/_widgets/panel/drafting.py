"""What a panel computes after each change: the range, the preview and the mean shifts."""

from typing import NamedTuple

from ... import _engine
from ..._engine import Array, Monitor, crop, prepare
from ..._settings import Range
from ..layers import View
from ..request import Pinned, Request

_CAST = 0.05  # of the range: a wider spread of the shifts shows as a tint


class Drafted(NamedTuple):
    """The outcome, with what the panel should say of it."""

    pinned: Pinned
    preview: Array | None
    summary: str
    warning: str


def _span(ends: Range) -> str:
    return " to ".join(str(end) if isinstance(end, int) else f"{end:.4g}" for end in ends)


def describe_range(request: Request, pinned: Pinned) -> str:
    """Say what the input range is, and how sure."""
    if not pinned.ranges:
        return ""
    spans = "; ".join(map(_span, pinned.ranges[:4])) + "; \N{HORIZONTAL ELLIPSIS}" * (
        len(pinned.ranges) > 4
    )
    if not isinstance(request.step.in_range, str):
        spans += " (as given)"
    if request.has_large_curves(0) and not request.exact:
        return f"Range {spans}{' (estimate)' * pinned.estimated}; the curve is an estimate."
    return f"Range {spans}{' (estimate)' * pinned.estimated}."


def _shifts(request: Request, view: View, monitor: Monitor) -> tuple[str, str]:
    """Say what mean alignment adds to the displayed group."""
    image, step = request.inputs(monitor)[view.level], request.step_at(view.level, monitor)
    plan, _, mask = prepare(image, step, request.mask_at(view.level))
    box, roughly = plan.arrange_box(view.region), request.has_large_curves(view.level)
    region = plan.restore_box(box if roughly else plan.whole_groups(box))
    if mask is not None:
        mask = crop(mask, region)
        mask = mask if plan.channel_axis is None else mask.squeeze(plan.channel_axis)
    found = _engine.mean_shifts(crop(image, region), step, mask=mask, monitor=monitor)
    shifts = found.shifts.reshape(-1, found.shifts.shape[-1])[0]
    spread = float(found.spread.flat[0])
    listed = ", ".join(f"{shift:+.4g}" for shift in shifts[:8])
    summary = f"Shift {'about ' * roughly}{listed}" + (
        f"; spread {spread:.4g}." if len(shifts) > 1 else "."
    )
    low, high = (plan.known_ranges or ((0, 0),))[0]
    if plan.colours.stop == 3 and spread > _CAST * (high - low):
        return (
            summary,
            "The channels shift unequally, which tints a colour picture. "
            "A lightness mode avoids that.",
        )
    return summary, ""


def draft(request: Request, view: View | None, previewing: bool, monitor: Monitor) -> Drafted:
    """Compute a draft, off the GUI thread."""
    pinned = request.pinned(monitor)
    lines, warning, preview = [describe_range(request, pinned)], "", None
    if pinned.ranges and all(low == high for low, high in pinned.ranges):
        where = "The sampled pixels" if pinned.estimated else "The counted pixels"
        warning = f"{where} all have one value, so nothing changes."
    if view is not None and request.step.operation.name == "align_mean":
        shifts, warning = _shifts(request, view, monitor)
        lines.append(shifts)
    if view is not None and previewing:
        preview = request.shown(view, monitor)
        lines.append(view.note and f"Preview of {view.note}.")
    return Drafted(pinned, preview, " ".join(filter(None, lines)), warning)
