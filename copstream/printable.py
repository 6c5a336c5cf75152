"""Internal. Users' text and numbers, made fit to show."""


def figure(number: float) -> str:
    """A reading as it was written, and a computed number to seven digits or two decimals.

    >>> figure(104523.125), figure(100 / 3), figure(1e6 / 3)
    ('104523.125', '33.33333', '333333.33')
    """
    if f"{number:.11g}" == f"{number:.14g}":
        return f"{number:.14g}"
    return f"{number:.2f}" if 1e5 <= abs(number) < 1e13 else f"{number:.7g}"


def printable(text: str) -> str:
    r"""Text that cannot act on a terminal or forge a line of a log.

    >>> print(printable("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
