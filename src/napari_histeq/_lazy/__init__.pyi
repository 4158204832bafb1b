from .blocks import as_dask
from .graphs import compute
from .results import StandIn, apply, count_histogram, measure_ranges, measure_statistics, settle
from .samples import sample_of

__all__ = [
    "StandIn",
    "apply",
    "as_dask",
    "compute",
    "count_histogram",
    "measure_ranges",
    "measure_statistics",
    "sample_of",
    "settle",
]
