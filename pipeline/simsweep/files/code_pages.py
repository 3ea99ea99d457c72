"""Guess the code page of text that is not Unicode.

A results file has only a few words among its numbers, which is too little for detectors that learn from
prose. Here those words are decoded with each code page, and each reading gets a cost, roughly in bits. A
letter costs little if the code page's languages use it often. It costs much in a place where no real word has
it, such as a Cyrillic letter inside a Latin word.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

WESTERN_CODE_PAGE = "cp1252"
#: No byte below 64 is part of a longer character in these code pages, so words can be split there.
_WORD = re.compile(rb"[\x40-\xff]+")
_MAX_WORDS = 300
_MAX_WORD_CHARACTERS = 200
#: Readings whose costs differ by less than this are both credible.
_CREDIBLE_MARGIN_BITS = 4
_SYMBOLS = "°ºª±µ²³–—‘’“”„€£§×·…½®©™«»№\xa0"
#: The letters of most Korean syllables: no tense consonant, no rare vowel, and no cluster at the end.
_USUAL_JAMO = unicodedata.normalize("NFD", "각낸덜렘몁봉수으이조초코토포호과최의교")


class EncodingGuess(NamedTuple):
    encoding: str
    script: str
    #: A word of the text, decoded with this encoding.
    example: str


def _is_latin(character: str) -> bool:
    return character.isascii() and character.isalpha()


def _alphabet_cost(word: str, frequent: str, usual: str, latin: bool) -> float:
    """Return the cost of a word in a code page with one byte per letter.

    ``frequent`` and ``usual`` list the commonest letters outside ASCII, and the next commonest. ``latin``
    says that such letters normally stand among a to z, as accented ones do.
    """
    cost = 0.0
    for before, character, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if character.isascii():
            continue
        if not character.isalpha() or character in _SYMBOLS:
            cost += 7 if character in _SYMBOLS else 12
            if before.isalpha() and after.isalpha() and character not in "’–—×·…\xa0":
                cost += 6
            continue
        lower = character.lower()
        cost += 4 if lower in frequent else 5.5 if lower in usual else 8
        if character.isupper() and not before.isupper():
            cost += 7 if before.islower() else 2
        if not (before.isalpha() or after.isalpha()):
            cost += 2
        if latin and before.isalpha() and not before.isascii():
            cost += 5
        if not latin:
            cost += 8 * (_is_latin(before) + _is_latin(after))
    return cost


def _ideograph_cost(word: str, encoding: str, cost_of: Callable[[str, bytes], float]) -> float:
    """Return the cost of a word in a code page with two bytes per character.

    ``cost_of`` judges a character by its bytes, since these standards put the frequent characters first.
    """
    cost = 0.0
    for before, character, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if not character.isascii():
            cost += cost_of(character, character.encode(encoding))
            cost += 3 * (_is_latin(before) + _is_latin(after))
    return cost


def _chinese_cost(character: str, code: bytes) -> float:
    if len(code) < 2 or code[1] < 0xA1:
        return 20
    return 11.5 if 0xB0 <= code[0] <= 0xD7 or code[0] in (0xA1, 0xA3, 0xA6) else 17


def _korean_cost(character: str, code: bytes) -> float:
    if code[0] < 0xA1 or code[1] < 0xA1:
        return 20
    if not "가" <= character <= "힣":
        return 12 if code[0] in (0xA1, 0xA3, 0xA5) else 18
    letters = unicodedata.normalize("NFD", character)
    return 9 + 4 * sum(letter not in _USUAL_JAMO for letter in letters)


def _japanese_cost(character: str, code: bytes) -> float:
    if len(code) < 2:  # half-width katakana
        return 9
    if code[0] <= 0x83:  # punctuation and kana
        return 7
    return 11 if 0x88 <= code[0] <= 0x98 else 17


class _CodePage(NamedTuple):
    script: str
    #: The cost of assuming this code page rather than Windows-1252, which is the most common by far.
    prior: float
    cost: Callable[[str], float]


_CODE_PAGES = {
    WESTERN_CODE_PAGE: _CodePage(
        "Western European",
        0,
        partial(_alphabet_cost, frequent="éäöüå", usual="èàìòùçßñáíóúãõâêôûøæœðþ", latin=True),
    ),
    "cp1250": _CodePage(
        "Central European",
        6,
        partial(_alphabet_cost, frequent="šž", usual="łąáéíěčřęóýśćżńůőűúöüăşţ", latin=True),
    ),
    "cp1251": _CodePage(
        "Cyrillic", 7, partial(_alphabet_cost, frequent="оеаинтсрвлкм", usual="дпуяыьгзбчйі", latin=False)
    ),
    "gbk": _CodePage("Chinese", 5, partial(_ideograph_cost, encoding="gbk", cost_of=_chinese_cost)),
    "cp932": _CodePage("Japanese", 5, partial(_ideograph_cost, encoding="cp932", cost_of=_japanese_cost)),
    "cp949": _CodePage("Korean", 5, partial(_ideograph_cost, encoding="cp949", cost_of=_korean_cost)),
}


def guess_encodings(content: bytes) -> list[EncodingGuess]:
    """Return the likeliest encoding, then any that are nearly as likely and give different text.

    The list is empty if no code page can decode the content.
    """
    words = [word for word in dict.fromkeys(_WORD.findall(content)) if not word.isascii()]
    readings: dict[tuple[str, ...], tuple[float, EncodingGuess]] = {}
    for encoding, page in _CODE_PAGES.items():
        try:
            texts = [word.decode(encoding) for word in words]
            sample = tuple(text[:_MAX_WORD_CHARACTERS] for text in texts[:_MAX_WORDS])
            cost = page.prior + sum(map(page.cost, sample))
        except UnicodeError:
            continue
        if cost < readings.get(sample, (math.inf,))[0]:
            readings[sample] = (
                cost,
                EncodingGuess(encoding, page.script, max(sample, key=len, default="")[:30]),
            )
    ranked = sorted(readings.values())
    return [reading for cost, reading in ranked if cost < ranked[0][0] + _CREDIBLE_MARGIN_BITS]
