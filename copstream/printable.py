"""Internal. Keeps users' text from acting on a terminal or forging a line of a log."""


def printable(text: str) -> str:
    r"""
    >>> print(printable("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
