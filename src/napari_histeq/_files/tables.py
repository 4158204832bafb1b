"""Histograms as CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path

from .._atomic import atomic_write
from .._engine import Histogram
from .._text import spreadsheet_text


def rows_of(histogram: Histogram) -> list[Histogram]:
    """Return a histogram of one row for each channel."""
    counts = histogram.counts.reshape(-1, histogram.counts.shape[-1])
    return [Histogram(row, histogram.edges) for row in counts]


def write_histograms(
    histograms: Iterable[tuple[str, Histogram]], path: Path, *, overwrite: bool = True
) -> None:
    """Write named histograms of one row each, one bin a line."""
    with (
        atomic_write(path, overwrite=overwrite) as partial_path,
        partial_path.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(["name", "from", "to", "count", "probability", "cdf"])
        for name, each in histograms:
            columns = each.edges[:-1], each.edges[1:], each.counts, each.probabilities, each.cdf
            lines = zip(*[column.tolist() for column in columns], strict=True)
            writer.writerows([spreadsheet_text(name), *line] for line in lines)
