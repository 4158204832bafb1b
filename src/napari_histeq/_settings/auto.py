"""What Auto is told. No recipe holds these, but the settings that follow from them."""

from . import checks
from .checks import Setting
from .step import SETTINGS

AMOUNT = Setting(
    "amount", "Amount", 1.0,
    "How much Auto does: 0 is a plain stretch, 1 is usual, and 2 is strong.",
    checks.number, limits=(0, 2),
)  # fmt: skip
LOCAL = Setting(
    "local", "Local contrast", True,
    "Let Auto add local contrast and even out the background. Off, it uses one curve for all "
    "pixels, so that equal values look equal everywhere.",
    checks.flag,
)  # fmt: skip
COLORS = Setting(
    "colors", "Colours", None,
    "The red, green and blue, from 0 to 1, in which each channel is shown. If their additive merge "
    "would go white, Auto leaves room.",
    checks.colors, limits=(0, 1),
)  # fmt: skip
SPACING = Setting(
    "spacing", "Spacing", None,
    "A pixel's size along each of the image's axes, in any one unit, as a layer's scale has it. "
    "It makes the window equally long along every axis.",
    checks.lengths,
)  # fmt: skip

ALL_SETTINGS = SETTINGS | {each.name: each for each in (AMOUNT, COLORS, LOCAL, SPACING)}
