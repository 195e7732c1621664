"""An MkDocs hook that turns the manual's equations into MathML, which a browser typesets with no script or network."""

import html
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


def on_page_content(page_html: str, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        opening, tag, latex, closing = match.groups()
        return opening + convert(html.unescape(latex), display="block" if tag == "div" else "inline") + closing

    return _EQUATION.sub(typeset, page_html)
