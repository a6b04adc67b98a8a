"""Raw PCM from a pipe, at whatever pace it comes."""

import os
import time

from streamsep._errors import StreamsepError
from streamsep._input.clock import SampleClock
from streamsep._input.raw import PcmFormat, has_header
from streamsep._input.source import BITE_S, Block, columns_of, whole_blocks
from streamsep._warnings import coded

SPARE_SHARE = 0.8  # of fast input's duration may go on waiting for analysis; the rest makes sure a backlog shrinks
MIN_SPARE_S = 0.25  # more than a live recorder's largest burst earns, so that live audio never waits
MAX_SPARE_S = 2.0  # several updates of the slowest analysis
CUT_SHORT = coded("damaged_input", "the input ended in the middle of a sample; check the format and channel count")


class StdinSource:
    """A ``Source`` that never loses a sample: a writer that is too fast is made to wait.

    The timeline is the samples that the pipe carried. After a pause it goes on where it was, and the capture times
    follow the clock. Reading happens on the caller's thread, so a block costs one wake-up.
    """

    name = "standard input"
    n_bad_messages = 0

    def __init__(self, pcm: PcmFormat, channels: tuple[int, ...], descriptor: int = 0) -> None:
        self.rate = pcm.rate
        self.channels = channels
        self.warnings: tuple[str, ...] = ()
        self._encoding, self._pcm = pcm.encoding, pcm.pcm
        self._descriptor = descriptor
        self._columns = columns_of(channels, pcm.n_channels)
        self._frame_bytes = self._pcm.frame_bytes
        self._block_bytes = self._bite_bytes = 0
        self._clock = SampleClock(pcm.rate)
        self._partial = b""
        self._end = 0
        self._read_at_s = 0.0
        self._spare_s = 0.0
        self._backlog_s = 0.0  # how much has been read since we last had to wait for any

    def open(self, block_samples: int) -> None:
        if os.isatty(self._descriptor):
            raise StreamsepError("standard input is a terminal; pipe raw PCM into it, from arecord or ffmpeg say")
        self._block_bytes = self._frame_bytes * block_samples
        self._bite_bytes = self._frame_bytes * whole_blocks(BITE_S, self.rate, block_samples)

    def read(self) -> Block | None:
        asked_s = time.perf_counter()
        data = self._read_frames(self._bite_bytes if self._backlog_s > BITE_S / 2 else self._block_bytes)
        if not data:
            return None
        now_s = time.perf_counter()
        audio = self._pcm.decode(data)
        if self._columns is not None:
            audio = audio.take(self._columns, 1)
        start, self._end = self._end, self._end + len(audio)
        origin_s = self._clock.observe(self._end, now_s)

        duration_s = len(audio) / self.rate
        if now_s - asked_s > duration_s / 2:  # we waited for it, so it is live
            self._spare_s = self._backlog_s = 0.0
        else:
            self._backlog_s += duration_s
            earned_s = SPARE_SHARE * duration_s - (now_s - self._read_at_s)
            self._spare_s = min(max(self._spare_s + earned_s, 0.0), MAX_SPARE_S)
        self._read_at_s = now_s
        spare_s = self._spare_s - MIN_SPARE_S if self._spare_s > MIN_SPARE_S else 0.0
        return Block(start, audio, origin_s + start / self.rate, "", spare_s)

    def why_silent(self) -> str | None:
        return "nothing is arriving on standard input" if self._end else None

    def close(self) -> None:
        """The descriptor is not ours to close, and no portable call interrupts a read from it."""

    def _read_frames(self, most_bytes: int) -> bytes:
        """Whole frames, as soon as there is one, or nothing at the end."""
        data = self._partial
        while len(data) < self._frame_bytes:
            try:
                # Not sys.stdin: a thread that waits inside its buffer's lock makes the interpreter abort at exit.
                more = os.read(self._descriptor, most_bytes - len(data))
            except BlockingIOError:  # some parents hand down a descriptor that does not wait
                time.sleep(0.001)
                continue
            except OSError as error:
                raise StreamsepError(f"cannot read standard input ({error.strerror}); pipe raw PCM in") from None
            if not more:
                if data:
                    self.warnings = (CUT_SHORT,)
                return b""
            data += more
        if not self._end and has_header(data):
            raise StreamsepError(
                "standard input starts with a file header; "
                f"send raw PCM (arecord -t raw, ffmpeg -f {self._encoding}), or use --file"
            )
        n_whole = len(data) - len(data) % self._frame_bytes
        self._partial = data[n_whole:]
        return data[:n_whole]
