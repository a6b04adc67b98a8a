"""Other people's text on a terminal."""


def printable(text: object) -> str:
    """Without the control characters that would move the cursor or forge a log line."""
    return "".join(character if character.isprintable() else "?" for character in str(text))
