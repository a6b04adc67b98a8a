"""What a person may be called, and how speakers are labelled. Imports nothing heavy."""

import re
import unicodedata

from streamsep._errors import StreamsepError

MAX_NAME = 64  # characters
NOBODY = 0  # stands for the speaker of words that are in no one's turn
# These already mean something to `listen --speaker`, in a transcript or in an RTTM file.
_TAKEN = re.compile(r"[-+\d_]+|speaker[-_]?\d+|active|rest|all|unknown|<na>")
_JOINERS = dict.fromkeys((0x200C, 0x200D))  # usual in Persian and Indic names, but they do not count as printable


def checked_name(text: str) -> str:
    """The name in the form in which it is kept: composed, and with single spaces.

    Raises:
        StreamsepError: It cannot be a name.
    """
    name = _tidied(text) if isinstance(text, str) else ""
    if not (0 < len(name) <= MAX_NAME and name.isprintable()):
        raise StreamsepError(f"a name must be 1 to {MAX_NAME} printable characters, such as Ada or 'Bjørn Ek'")
    if _TAKEN.fullmatch(name_key(name)):
        raise StreamsepError(f"{name!r} could be taken for an id or a keyword; choose another name")
    return name


def name_key(name: str) -> str:
    """Equal for two spellings of one person's name, which differ in case or have ``_`` for a space."""
    return as_field(_tidied(name)).casefold()


def as_field(name: str) -> str:
    """For formats that split at white space, and whose readers may take ``"`` for the start of a quotation."""
    return "".join(each if each.isprintable() and each not in ' "' else "_" for each in name)


def label(speaker: int, name: str | None = None) -> str:
    """What a speaker is called in a transcript or an RTTM file."""
    return name or ("unknown" if speaker == NOBODY else f"speaker-{speaker:d}")


def _tidied(text: str) -> str:
    return re.sub(r"[^\S\x00-\x1f]+", " ", unicodedata.normalize("NFC", text.translate(_JOINERS))).strip(" ")
