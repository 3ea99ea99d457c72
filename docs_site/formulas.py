"""Typeset formulas as MathML when the site is built, so that a page needs no script and no network."""

import html
import logging
import re
import unicodedata

from latex2mathml.converter import convert

log = logging.getLogger("mkdocs.formulas")

#: What the Markdown extension arithmatex leaves of $...$ and $$...$$.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _for_browsers(mathml: str) -> str:
    """Fix what browsers draw badly: bars (see manual.css), the spaces around ± and names, and alphabets."""
    mathml = re.sub(r"<mo [^>]*>&#x(02015|000AF);</mo></mover>", '<mo class="bar"></mo></mover>', mathml)
    mathml = mathml.replace("<mi>&#x000B1;</mi>", "<mo>±</mo>")
    mathml = re.sub(r"<mo>([A-Za-z]{2,})</mo>", r'<mo lspace="0.1em" rspace="0.1em">\1</mo>', mathml)
    return re.sub(r'<mi mathvariant="(double-struck|script)">([A-Z])</mi>', _special_capital, mathml)


def _special_capital(found: re.Match[str]) -> str:
    name = f"{found[1]} capital {found[2]}"
    try:
        return f"<mi>{unicodedata.lookup(f'mathematical {name}')}</mi>"
    except KeyError:  # the commonest, such as ℝ, came into Unicode earlier
        return f"<mi>{unicodedata.lookup(name)}</mi>"


def typeset(page_html: str, page_name: str) -> str:
    def replace(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2])
        mathml = _for_browsers(convert(latex, display="block" if tag == "div" else "inline"))
        for command in re.findall(r"\\[A-Za-z]+", mathml):
            log.warning("%s: %s cannot be typeset, in the formula %s", page_name, command, latex)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    typeset_html = _FORMULA.sub(replace, page_html)
    if "$$" in re.sub(r"<code.*?</code>", "", typeset_html, flags=re.DOTALL):
        log.warning("%s: a $$ formula needs a blank line before and after it.", page_name)
    return typeset_html
