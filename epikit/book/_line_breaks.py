"""Mark what a browser would break across two lines, and a reader would not. See `book.css`."""

import re

from docutils import nodes
from sphinx.application import Sphinx

# The marks that stay on a line with a formula, as regular expressions.
OPENING = r"\("
CLOSING = r"[).,;:?]"


def keep_together(app: Sphinx, page: nodes.document, name: str) -> None:
    """A flag keeps its hyphens, and a formula keeps the brackets and punctuation that touch it."""
    for code in page.findall(nodes.literal):
        if code.astext().startswith("--"):
            code["classes"].append("flag")
    for formula in list(page.findall(nodes.math)):
        siblings = formula.parent.children
        place = formula.parent.index(formula)
        opening = _take(f"{OPENING}$", siblings, place - 1)
        closing = _take(f"^{CLOSING}+", siblings, place + 1)
        if opening or closing:
            whole = nodes.inline(classes=["unbroken"])
            formula.replace_self(whole)
            whole += [nodes.Text(opening), formula, nodes.Text(closing)]


def _take(pattern: str, siblings: list[nodes.Node], place: int) -> str:
    """Cut a pattern out of the sibling at this place, if that is plain text, and return it."""
    if not 0 <= place < len(siblings) or not isinstance(text := siblings[place], nodes.Text):
        return ""
    found = re.search(pattern, text)
    if not found:
        return ""
    text.parent[place] = nodes.Text(text[: found.start()] + text[found.end() :])
    return found[0]
