"""The root exception."""


class StreamsepError(Exception):
    """Something that the user can put right. The message is one line that names the cause and the cure."""
