"""What Auto is told. No recipe holds these, but the settings that follow from them."""

from . import checks
from .checks import Setting
from .step import SETTINGS

AMOUNT = Setting(
    "amount", "Amount", 1.0,
    "How much Auto does: 0 is a plain stretch, 1 is usual, and 2 is strong.",
    checks.number, limits=(0, 2),
)  # fmt: skip
SPACING = Setting(
    "spacing", "Spacing", None,
    "A pixel's size along each of the image's axes, in any one unit, as a layer's scale has it. "
    "It makes the window equally long along every axis.",
    checks.lengths,
)  # fmt: skip

ALL_SETTINGS = SETTINGS | {each.name: each for each in (AMOUNT, SPACING)}
