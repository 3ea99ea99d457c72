"""Read and write a user's files with clear errors. This is the one place where their bytes become text."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from simsweep.core.errors import InputError, suggest
from simsweep.files.code_pages import WESTERN_CODE_PAGE, guess_encodings

#: The line above and below text that was copied from a Markdown page.
MARKDOWN_FENCE = "```"
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as "surrogateescape" decodes it
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path, max_bytes: int | None = None) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(-1 if max_bytes is None else max_bytes + 1)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob(f"*{path.suffix}") if other.is_file()]
        hint = suggest(path.name, beside) if beside else "Check the path."
        raise InputError(f"{path}: there is no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a readable file.") from None
    if max_bytes is not None and len(content) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes. Use a grid or a range.")
    return content


class DecodedText(NamedTuple):
    #: The text, with "\n" for every kind of line end.
    text: str
    #: The start of a warning, if the encoding is in doubt. The caller adds how the user can state it.
    doubt: str = ""


def decode(content: bytes, path: Path, encoding: str | None = None) -> DecodedText:
    """Decode a file's content. ``path`` is for messages.

    A byte-order mark decides the encoding, or else ``encoding``. Without either, Unicode is tried first, and
    then code pages.
    """
    unicode = _unicode_encoding(content)
    doubt = ""
    if encoding is not None and not content.startswith(tuple(_BYTE_ORDER_MARKS)):
        text = _decode_as_stated(content, path, encoding)
    else:
        try:
            text = content.decode(unicode)
        except UnicodeDecodeError:
            if unicode != "utf-8" or b"\0" in content:
                raise _not_text_error(path) from None
            text, doubt = _decode_by_guessing(content.removeprefix(codecs.BOM_UTF8), path)
    if "\0" in text:
        raise _not_text_error(path)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return DecodedText(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), doubt)


def _not_text_error(path: Path) -> InputError:
    return InputError(f"{path} is not a text file. Save it as UTF-8 text.")


def _unicode_encoding(content: bytes) -> str:
    """Return the Unicode encoding to try, from a byte-order mark or from the zero bytes of UTF-16."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decode_as_stated(content: bytes, path: Path, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line} is not in the encoding {encoding}. Name another, or save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding '{encoding}'. Name one such as utf-8, cp1252, cp1251, gbk, cp932 or cp949."
        ) from None


def _decode_by_guessing(content: bytes, path: Path) -> DecodedText:
    """Decode invalid UTF-8: as UTF-8 with a few Windows-1252 bytes in it, or by the likeliest code page."""
    text = content.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    valid = len(text) - len(text.encode("ascii", errors="ignore")) - strays
    composed = unicodedata.normalize("NFC", text)
    western = len(composed.encode(WESTERN_CODE_PAGE, errors="ignore")) + strays == len(composed)
    # Some pairs of bytes in an East Asian code page are valid UTF-8 by chance, but seldom most of them.
    if valid > (strays if western else 3 * strays):
        return DecodedText(_STRAY_BYTE.sub(_stray_as_western, text))
    guesses = guess_encodings(content)
    if not guesses:
        doubt = f"{path} is in no single encoding that was recognised, so some letters may be wrong."
        return DecodedText(_STRAY_BYTE.sub(_stray_as_western, text), doubt)
    text = content.decode(guesses[0].encoding)
    if [guess.encoding for guess in guesses] == [WESTERN_CODE_PAGE]:
        return DecodedText(text)
    best, *others = (f"{encoding} ({script}), as in '{example}'" for encoding, script, example in guesses)
    other = f" It could also be {others[0]}." if others else ""
    return DecodedText(text, f"{path} is not UTF-8, and its encoding was taken to be {best}.{other}")


def _stray_as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode(WESTERN_CODE_PAGE, errors="replace")


def write_file(path: Path, content: str | bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
