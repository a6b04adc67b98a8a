"""A service that has started before its sender. It cannot know the array yet, but it can say what it waits for."""

import time
from collections.abc import Callable

from streamsep._errors import StreamsepError
from streamsep._input.remote import bad_message_warnings, why_nothing_comes
from streamsep._service.systemd import Manager
from streamsep._warnings import coded, health_fields
from streamsep._wire.link import State
from streamsep._wire.publisher import Publisher
from streamsep._wire.raw import Capture
from streamsep._wire.receiver import Receiver

STATUS_S = 1.0
GRACE_S = 0.5  # a sender that is running answers sooner, and then there is nothing to report


def await_sender(receiver: Receiver, publisher: Publisher, manager: Manager, say: Callable[[str], None]) -> Capture:
    """Publish an unwell status until the sender is heard, and give what it captures.

    Raises:
        StreamsepError: The keys are refused, or the endpoint is no sender's.
    """

    def warnings() -> list[str]:
        return [coded("no_input", why_nothing_comes(receiver)), *bad_message_warnings(receiver)]

    def status() -> dict[str, object]:
        fields = {"sample": 0, "speakers": [], "input_lost": True, "bad_messages": receiver.n_bad}
        return fields | health_fields(warnings())

    publisher.take_over(0, status)
    due_s, said = time.monotonic() + GRACE_S, ""
    while receiver.capture is None:
        receiver.receive()
        if receiver.state in (State.REFUSED, State.MISMATCHED):
            raise StreamsepError(why_nothing_comes(receiver))
        if receiver.capture is None and time.monotonic() >= due_s:
            due_s = time.monotonic() + STATUS_S
            publisher.publish_status()
            manager.report(warnings())
            if (cause := why_nothing_comes(receiver)) != said:
                say(said := cause)
        elif said:
            publisher.poll()
    return receiver.capture
