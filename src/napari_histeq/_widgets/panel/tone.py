"""The Adjust tone panel."""

from .base import Panel


class TonePanel(Panel):
    """The simple changes of tone; `Panel` describes its public members."""

    KEY, TAB = "tone", "Adjust tone"
