"""The exceptions that end a command with one line."""


class StreamsepError(Exception):
    """Something that the user can put right. The message is one line that names the cause and the cure."""


class AnalysisError(RuntimeError):
    """The service's analysis keeps failing. That is a fault of the program, and no mistake of the user's."""
