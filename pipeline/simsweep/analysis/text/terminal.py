"""Text for a terminal: safe to print, and lined up in columns."""

from rich.cells import cell_len

COLUMN_GAP = "  "


def printable(text: str) -> str:
    """Return the text on one line, with the control characters that a terminal would obey escaped."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)
    )


def width_of(text: str) -> int:
    """Return the number of terminal columns that the text takes."""
    return len(text) if text.isascii() else cell_len(text)


def padded(text: str, width: int, left: bool) -> str:
    fill = " " * (width - width_of(text))
    return text + fill if left else fill + text


def aligned(rows: list[list[str]], left: int) -> list[str]:
    """Return the rows as lines in aligned columns. The first ``left`` columns are flush left."""
    rows = [[printable(text) for text in row] for row in rows]
    widths = [max(map(width_of, column)) for column in zip(*rows, strict=True)]
    return [
        COLUMN_GAP.join(padded(text, widths[i], i < left) for i, text in enumerate(row)).rstrip()
        for row in rows
    ]
