import os

import pytest
from hypothesis import HealthCheck, settings

import napari_histeq as nh

# No test depends on the terminal that it was started from.
for name in ("COLUMNS", "FORCE_COLOR", "TTY_COMPATIBLE"):
    os.environ.pop(name, None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("HISTEQ_TEST_EXAMPLES", "150")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def default_threads():
    yield
    nh.set_num_threads(None)
