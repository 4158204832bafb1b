"""The Adjust tone panel."""

from .base import Panel


class TonePanel(Panel):
    """The simple changes of tone; `Panel` describes its public members."""

    TITLE = "Adjust tone"
    OPS = ("stretch", "brighten", "align_mean", "mean_filter", "auto_enhance")
    FIRST_OP = "stretch"
