"""Asking a service, a sender or a hub how its rooms are."""

import time
from dataclasses import dataclass
from typing import Any

from streamsep._warnings import GRAVE
from streamsep._wire.subscriber import Subscriber

ABSENT_AFTER_S = 3.0  # a living service sends its status every second
ROUND_S = 1.2  # after the first room, every other room of a hub has spoken within this
MAX_ROOMS = 4096  # names from the wire cannot fill the memory


@dataclass(frozen=True)
class Finding:
    """A warning. ``is_grave`` says whether it makes the room unwell."""

    code: str
    detail: str
    is_grave: bool


@dataclass(frozen=True)
class Health:
    """Of one room. ``status`` is ``None`` if it is absent, and ``room`` too if no room was named or heard."""

    room: str | None
    findings: tuple[Finding, ...]
    status: dict[str, Any] | None = None

    @property
    def is_well(self) -> bool:
        return not any(finding.is_grave for finding in self.findings)


def survey(subscriber: Subscriber, endpoint: str, room: str | None, limit_s: float = ABSENT_AFTER_S) -> list[Health]:
    """That room, or else every room that is heard. The list is never empty.

    Args:
        subscriber: To every room, so that a mistyped name can be answered with those that there are.
    """
    statuses: dict[str, dict[str, Any]] = {}
    cause = f"nothing answers at {endpoint}; start the service, or check the endpoint and any keys"
    deadline_s = time.monotonic() + limit_s
    while room not in statuses and (left_s := deadline_s - time.monotonic()) > 0:
        message = subscriber.receive(left_s)
        if message and message.kind == "status" and len(statuses) < MAX_ROOMS:
            if not statuses and room is None:
                deadline_s = time.monotonic() + ROUND_S
            statuses[message.room] = message.header
        elif message and message.type == "end":
            statuses.pop(message.room, None)
            cause = f"room {message.room} has just ended"
        elif message and message.type == "disconnected":
            statuses.clear()
            cause = message.header["detail"].partition("; waiting")[0]
    found = [Health(name, _findings(status), status) for name, status in statuses.items() if room in (None, name)]
    if statuses:
        cause = f"{endpoint} has only {', '.join(sorted(statuses))}; check --room, or start that room's service"
    return sorted(found, key=lambda each: each.room or "") or [Health(room, (Finding("absent", cause, True),))]


def _findings(status: dict[str, Any]) -> tuple[Finding, ...]:
    """The service's own verdict holds, since a later release may know more that is grave. An earlier one gives none."""
    sentences, codes = (
        each if isinstance(each := status.get(key), list) else [] for key in ("warnings", "warning_codes")
    )
    codes = [*codes, *["other"] * len(sentences)]
    findings = [Finding(str(code), str(each), code in GRAVE) for each, code in zip(sentences, codes, strict=False)]
    if not any(finding.is_grave for finding in findings):
        if status.get("input_lost"):
            findings.append(Finding("no_input", "the input is lost", True))
        elif status.get("well") is False:
            findings.append(Finding("other", "the service says that it is unwell", True))
    return tuple(sorted(findings, key=lambda finding: not finding.is_grave))
