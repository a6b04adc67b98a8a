"""The text of warnings about calibration, clocks and ticks. ``labels`` are the user's numbers for the channels."""

from collections.abc import Iterable, Sequence

from streamsep._channels.calibrator import Calibrator
from streamsep._channels.drift import DriftWatch
from streamsep._warnings import coded

TICKS = coded(
    "ticks", "there are electrical ticks in every channel, which are not taken for a speaker; check the power supply"
)


def channels(mics: Iterable[int], labels: Sequence[int]) -> str:
    numbers = [str(labels[mic]) for mic in mics]
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(numbers)}"


def of_calibration(calibrator: Calibrator, labels: Sequence[int]) -> tuple[str, ...]:
    changes = [
        f"channel {labels[mic]} changed its gain or tone against the others, which was followed and corrected; "
        "if nobody turned a knob, switch off its automatic gain control"
        for mic in sorted(calibrator.changed)
    ]
    orders = [
        f"the order of the channels changed at about {time_s:.0f} s: {channels(before, labels)} now seem to carry "
        f"the microphones of {channels(before.values(), labels)}, so people may get new ids; check the driver"
        for time_s, before in calibrator.orders
    ]
    return (*(coded("gain_changed", each) for each in changes), *(coded("order_changed", each) for each in orders))


def of_drift(watch: DriftWatch, labels: Sequence[int]) -> tuple[str, ...]:
    if not watch.drifting:
        return ()
    return (
        coded(
            "clock_drift",
            f"the clock of {channels(watch.drifting, labels)} drifts from that of the other channels, which spoils the "
            "separation; use the channels of one device, or record them and run separate without --causal",
        ),
    )


def of_lost_clock(mics: Iterable[int], labels: Sequence[int]) -> str:
    return (
        f"the clock of {channels(mics, labels)} seems to drift from that of the other channels, and could not be put "
        "right, which spoils the separation; choose the channels of one device with --channels"
    )


def of_silence(labels: Sequence[int]) -> str:
    return coded(
        "silent_from_start",
        f"{channels(range(len(labels)), labels)} have been silent from the start; the array is muted, or its firmware "
        "gives only processed sound, on other channels",
    )
