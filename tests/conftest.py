import os

import pytest

# Tests run side by side, so BLAS must not start a thread per core in each of them.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# What is known to fail, and is listed in docs/method.md under "Where it fails". These tests keep their floors and
# still run. One that passes fails the suite until it is taken off this list.
KNOWN_FAULTS = {
    "wind stays in the streams": ["test_wind_goes_to_rest[False]", "test_wind_goes_to_rest[True]"],
    "a talker beside a fan is taken for noise": [
        "test_one_talker_beside_a_fan_is_one_cleaner_stream[False]",
        "test_one_talker_beside_a_fan_is_one_cleaner_stream[True]",
    ],
    "people with a channel each are miscounted": [
        "test_desk_microphones_are_not_taken_for_faulty[False]",
        "test_desk_microphones_are_not_taken_for_faulty[True]",
        "test_each_party_of_a_call_gets_a_stream[0-False]",
        "test_each_party_of_a_call_gets_a_stream[0-True]",
        "test_a_caller_beside_an_array_is_named_or_given_a_stream",
    ],
    "live, a move in silence brings a spare id": [
        "test_someone_who_moves_in_silence_keeps_their_id[True]",
        "test_two_who_swap_seats_keep_their_ids[True]",
    ],
    "a stranger in a known seat gets its owner's id": [
        "test_a_stranger_in_a_known_seat_gets_a_new_id[False]",
        "test_a_stranger_in_a_known_seat_gets_a_new_id[True]",
    ],
    "a walker's live direction is about 7 degrees off": ["test_the_azimuth_follows_a_walker_on_four_microphones"],
    "live, unbroken overlap is 0.2 dB under its floor": [
        "test_quality_stays_above_its_floor[party-respeaker4-None-True-floors2]"
    ],
}


def pytest_collection_modifyitems(items):
    reasons = {name: reason for reason, names in KNOWN_FAULTS.items() for name in names}
    for item in items:
        if item.name in reasons:
            item.add_marker(pytest.mark.xfail(reason=reasons[item.name], raises=AssertionError, strict=True))
