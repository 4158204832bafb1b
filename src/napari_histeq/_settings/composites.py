"""Steps in company: those for the channels of a composite, and those made with a mask."""

from collections.abc import Sequence

from .step import Part, Step


def _kept_from_masks(groups: Sequence[Sequence[Step]]) -> list[list[Step]]:
    """Mark the groups of steps that had no mask, if another had one."""
    masked = [any(step.mask_name for step in steps) for steps in groups]
    return [
        [step if own or not any(masked) else step.replace(skips_mask=True) for step in steps]
        for steps, own in zip(groups, masked, strict=True)
    ]


def chained(before: Sequence[Step], after: Sequence[Step]) -> tuple[Step, ...]:
    """Return the steps that made an input, and those that were done to it, as one recipe."""
    return tuple(step for steps in _kept_from_masks([before, after]) for step in steps)


def joined(channels: Sequence[Sequence[Step]], names: Sequence[str]) -> tuple[Step, ...]:
    """Return each channel's steps as one recipe."""
    return tuple(
        step.replace(part=Part(index, tuple(names)))
        for index, steps in enumerate(_kept_from_masks(channels))
        for step in steps
    )


def steps_of_channel(steps: Sequence[Step], index: int) -> tuple[Step, ...]:
    """Return the steps that concern one channel."""
    own = [step for step in steps if step.part is None or step.part.channel == index]
    return tuple(step.replace(part=None) for step in own)


def channel_names(steps: Sequence[Step]) -> tuple[str, ...]:
    """Return the channels of a composite's recipe, some perhaps nameless; else none."""
    return next((step.part.names for step in reversed(steps) if step.part), ())


def under_mask(steps: Sequence[Step], name: str) -> tuple[Step, ...]:
    """Return steps as they are made with a mask of this name, or with none."""
    return tuple(step.replace(mask_name="" if step.skips_mask else name) for step in steps)


def doubt_about_names(wanted: Sequence[str], own: Sequence[str]) -> str:
    """Say so if an image's channels are named otherwise than a composite's."""
    # A layer's name may begin with that of its file.
    if all(not (a and b) or f" {a}".endswith(f" {b}") for a, b in zip(wanted, own, strict=False)):
        return ""
    return (
        f"Its channels are {', '.join(own)}, and the recipe's {', '.join(wanted)}. "
        "They are paired in this order."
    )


def on_axis(steps: Sequence[Step], axis: int | None) -> tuple[Step, ...]:
    """Tell a composite's steps which axis has its channels."""
    return tuple(s.replace(part=s.part._replace(axis=axis)) if s.part else s for s in steps)
