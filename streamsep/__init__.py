"""Real-time speech separation for any microphone array.

The names in ``__all__`` and the module ``streamsep.paper`` are public. Every module whose name starts with an
underscore is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamsep._engine.api import Separation, Separator, separate
    from streamsep._errors import StreamsepError
    from streamsep._results import Event, Separated, Turn
    from streamsep._settings import Settings
    from streamsep._utterances import Utterance
    from streamsep._voices.folder import Voices
    from streamsep._wire.format import Message
    from streamsep._wire.subscriber import Subscriber

__all__ = [
    "Event",
    "Message",
    "Separated",
    "Separation",
    "Separator",
    "Settings",
    "StreamsepError",
    "Subscriber",
    "Turn",
    "Utterance",
    "Voices",
    "separate",
]

# Loaded on first use: a subscriber should not pay for numba, nor `--help` for numpy.
_HOMES = {
    "Event": "_results",
    "Message": "_wire.format",
    "Separated": "_results",
    "Separation": "_engine.api",
    "Separator": "_engine.api",
    "Settings": "_settings",
    "StreamsepError": "_errors",
    "Subscriber": "_wire.subscriber",
    "Turn": "_results",
    "Utterance": "_utterances",
    "Voices": "_voices.folder",
    "separate": "_engine.api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'streamsep' has no attribute {name!r}")
        return getattr(import_module(f"streamsep.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
