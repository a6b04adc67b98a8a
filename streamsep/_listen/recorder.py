"""A live room, written as the files of ``streamsep separate``. They can be read at any moment, and after a kill."""

import itertools
import tempfile
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

from streamsep._listen.take import Take
from streamsep._output.folder import claim_folder, writing
from streamsep._output.formats import ACTIVE_FILE
from streamsep._wire.format import Message
from streamsep._wire.roster import Roster
from streamsep._wire.subscription import Stream


class Recorder:
    """The first take goes into ``folder``. After a restart the ids mean other people, so a subfolder is begun.

    Args:
        segment_s: Makes every take a new subfolder of at most this length. Nothing in ``folder`` is then in the way.
    """

    def __init__(
        self,
        folder: Path,
        streams: Collection[Stream],
        say: Callable[[str], None],
        *,
        overwrite: bool = False,
        segment_s: float | None = None,
    ) -> None:
        self._folder, self._streams, self._say, self._segment_s = folder, streams, say, segment_s
        if segment_s:
            with writing(folder):  # fail now, not when the service comes
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
        else:
            claim_folder(folder, overwrite=overwrite, also=[ACTIVE_FILE])
        self._is_folder_free = not segment_s
        self._take: Take | None = None
        self._roster = Roster()
        self._overhang: list[Message] = []  # of the block in which the take ends, until all its streams have come

    def add(self, message: Message) -> None:
        if message.kind == "audio":
            self._add_audio(message)
        elif message.type == "restarted":
            self.close()
            self._roster = Roster()
        else:
            self._roster.note(message)
            if message.kind == "event" and self._take:
                self._take.add_event(message)

    def close(self) -> None:
        """Finish the take. More audio would begin another."""
        while self._take:
            self._end_take()

    def _add_audio(self, message: Message) -> None:
        while self._take and not self._take.continues_with(message):
            self._end_take()
        if self._take is None:
            folder = self._next_folder(message.header["captured_ns"])
            self._take = Take(folder, message, self._streams, self._roster, self._say, self._segment_s)
        n_fitting = int(min(self._take.stop - message.header["sample"], len(message.audio)))
        if n_fitting < len(message.audio):
            self._overhang.append(_after(message, n_fitting))
            message = replace(message, audio=message.audio[:n_fitting])
        self._take.add_audio(message)

    def _end_take(self) -> None:
        take, overhang, self._take, self._overhang = self._take, self._overhang, None, []
        if take:
            take.close()
        for message in overhang:
            self._add_audio(message)

    def _next_folder(self, captured_ns: int) -> Path:
        folder = self._folder if self._is_folder_free else _new_subfolder(self._folder, captured_ns)
        self._is_folder_free = False
        self._say(f"recording to {folder}")
        return folder


def _new_subfolder(parent: Path, captured_ns: int) -> Path:
    """Named after the local time. Clocks go back, and recorders may share a folder, so the name may be taken."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S", time.localtime(captured_ns // 10**9))
    folder = parent / stamp
    with writing(parent):
        for count in itertools.count(2):
            try:
                folder.mkdir(parents=True)
                break
            except FileExistsError:
                if not parent.is_dir():
                    raise
                folder = parent / f"{stamp}_{count}"
    return folder


def _after(audio: Message, n_samples: int) -> Message:
    header = audio.header
    captured_ns = header["captured_ns"] + n_samples * 10**9 // header["rate"]
    place = {"sample": header["sample"] + n_samples, "captured_ns": captured_ns}
    return replace(audio, header=header | place, audio=audio.audio[n_samples:], lost_samples=0)
