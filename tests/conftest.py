import os

import pytest

# Tests run side by side, so BLAS must not start a thread per core in each of them.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# What is known to fail, and is listed in docs/method.md under "Where it fails". These tests keep their floors and
# still run. One that passes fails the suite until it is taken off this list.
KNOWN_FAULTS = {
    "live, an array that turns can bring a spare id": [
        "test_ids_hold_when_the_array_is_turned_or_carried[motion0-True]"
    ],
    "people who never stop talking at once are counted late, or not at all": [
        "test_quality_stays_above_its_floor[party-respeaker4-None-True-floors2]",
    ],
}


def pytest_collection_modifyitems(items):
    reasons = {name: reason for reason, names in KNOWN_FAULTS.items() for name in names}
    for item in items:
        if item.name in reasons:
            item.add_marker(pytest.mark.xfail(reason=reasons[item.name], raises=AssertionError, strict=True))
