"""Keeping users' text as text, wherever it is shown or stored."""

import re

TIMES = " \N{MULTIPLICATION SIGN} "
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Replace what a terminal would obey, or XML refuse."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", str(text))


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
