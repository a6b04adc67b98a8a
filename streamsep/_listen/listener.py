"""Hands the messages of one room to whatever records, plays or pipes them."""

from collections.abc import Collection

from streamsep._listen.mixer import Mixer
from streamsep._listen.pipe import Pipe
from streamsep._listen.player import Player
from streamsep._listen.recorder import Recorder
from streamsep._wire.format import Message
from streamsep._wire.subscription import Stream


class Listener:
    """The recorder keeps the streams apart; the player and the pipe get their sum."""

    def __init__(
        self, streams: Collection[Stream], recorder: Recorder | None, player: Player | None, pipe: Pipe | None
    ) -> None:
        self._mixer = Mixer(streams)
        self._recorder, self._pipe = recorder, pipe
        self._outputs = [output for output in (player, pipe) if output]
        self._rate = 0

    def add(self, message: Message) -> None:
        if self._recorder:
            self._recorder.add(message)
        if message.kind == "audio" and self._outputs:
            self._rate = message.header["rate"]
            for sample, audio in self._mixer.add(message):
                for output in self._outputs:
                    output.write(sample, audio, self._rate)
        elif message.type in ("end", "restarted"):
            self._finish_run()

    def _finish_run(self) -> None:
        if self._recorder:
            self._recorder.close()
        for sample, audio in self._mixer.flush():
            for output in self._outputs:
                output.write(sample, audio, self._rate)
        if self._pipe:
            self._pipe.restart()
