"""The book's Sphinx extension. This module turns plain Markdown into numbers and citations.

Notebooks hold no roles or directives, so that they read well in JupyterLab. `_config.yml` loads it.
"""

import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from docutils import nodes
from myst_nb.sphinx_ import HideCodeCellNode, depart_HideCellInput, visit_HideCellInput
from pybtex.plugin import register_plugin
from pybtex.style.formatting.plain import Style
from pybtex.style.template import field, sentence
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

from epikit.book import _building, _equations, _line_breaks, _search

MENTION = re.compile(
    r"(?P<paper>paper['’]s )?\b[Ee]quations?\s\(\d+\)(?:(?:,|,? and|,? or| to)\s\(\d+\))*"
    r"(?: (?:of|in|from) [Ll]esson (?P<lesson>\d+))?"
)
_CAPTION = '<p class="figure-caption">'


def setup(app: Sphinx) -> dict[str, Any]:
    for needed in ("myst_nb", "sphinx.ext.autodoc", "sphinxcontrib.bibtex"):
        app.setup_extension(needed)
    _building.setup(app)
    _search.setup(app)
    register_plugin("pybtex.style.formatting", "epikit", _TitlesAsTyped)
    app.add_node(HideCodeCellNode, override=True, html=(_open_fold, depart_HideCellInput))
    app.connect("doctree-resolved", _number)
    app.connect("doctree-resolved", _cite)
    app.connect("doctree-resolved", _line_breaks.keep_together)
    app.connect("autodoc-process-docstring", _add_example, priority=900)
    app.connect("autodoc-process-docstring", _shorten_types, priority=900)
    app.connect("autodoc-process-signature", _tidy_signature)
    app.connect("html-page-context", _point_colab, priority=900)
    return {"parallel_read_safe": True}


def address(link: str) -> str:
    """A DOI or a URL, in the one form by which a link finds its entry in the bibliography."""
    return re.sub(r"^https?://((dx\.)?doi\.org/)?", "", unquote(link)).rstrip("/").lower()


def addresses(fields: Mapping[str, str]) -> set[str]:
    return {address(fields[name].replace("\\_", "_")) for name in ("doi", "url") if name in fields}


def examples(path: Path) -> dict[str, str]:
    """The file's examples, by the name in the line `## name` above each."""
    parts = re.split(r"^## (\S+)\n", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _number(app: Sphinx, page: nodes.document, name: str) -> None:
    """Number figures and equations by their chapter (3.1) or their lesson (L3.1)."""
    lesson = re.match(r"Lesson (\d+)", app.env.titles[name].astext())
    chapter = app.env.toc_secnumbers.get(name, {}).get("")
    prefix = f"L{lesson[1]}." if lesson else f"{chapter[0]}." if chapter else ""
    figures = count(1)

    def mention(found: re.Match) -> str:
        where = "" if found["paper"] else f"L{found['lesson']}." if found["lesson"] else prefix
        return found[0].replace("(", f"({where}")

    for block in list(page.findall(nodes.math_block)):
        html = _equations.as_html(block.astext(), prefix)
        block.replace_self(nodes.raw("", html, format="html"))
    for old in list(page.findall(nodes.Text)):
        if isinstance(old.parent, nodes.literal | nodes.literal_block | nodes.math):
            continue
        text = MENTION.sub(mention, old)
        if isinstance(old.parent, nodes.raw):
            text = re.sub(
                _CAPTION, lambda _: f"{_CAPTION}<b>Figure {prefix}{next(figures)}.</b> ", text
            )
            text = re.sub(r"<summary>.*?</summary>", lambda title: _with_maths(title[0]), text)
        if text != old:
            old.parent.replace(old, nodes.Text(text))


def _with_maths(html: str) -> str:
    return re.sub(r"\$(.+?)\$", r'<span class="math">\\(\1\\)</span>', html)


def _cite(app: Sphinx, page: nodes.document, name: str) -> None:
    """Lead each link to a source in the bibliography to its entry, and keep the link's words."""
    domain: Any = app.env.get_domain("cite")
    cited = {
        link: citation
        for citation in domain.citations
        if citation.bibliography_key.docname != name
        for link in addresses(citation.entry.fields)
    }
    for link in list(page.findall(nodes.reference)):
        if citation := cited.get(address(link.get("refuri", ""))):
            target = citation.bibliography_key.docname, citation.citation_id
            title = str(citation.formatted_entry.text)
            link.replace_self(make_refnode(app.builder, name, *target, link.children, title))


class _TitlesAsTyped(Style):
    """BibTeX's plain style, which would otherwise write "covid-19 in wuhan"."""

    def format_title(self, entry: Any, which_field: str, as_sentence: bool = True) -> Any:
        return sentence[field(which_field)] if as_sentence else field(which_field)


def _open_fold(writer: Any, node: HideCodeCellNode) -> None:
    """Let a screen reader read a fold's own words, not the one label that MyST-NB gives all."""
    start = len(writer.body)
    visit_HideCellInput(writer, node)
    writer.body[start:] = [re.sub(r' aria-label=".*?"', "", part) for part in writer.body[start:]]


def _add_example(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list) -> None:
    if example := examples(Path(app.srcdir, "book/reference/examples.txt")).get(name):
        lines += ["", ".. rubric:: Example", "", *example.splitlines()]


def _shorten_types(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list
) -> None:
    """Give an attribute's type without the module that defines it, which is often private."""
    for place, line in enumerate(lines):
        if line.startswith(":vartype "):
            lines[place] = re.sub(r"~?(\w+\.)+(?=\w)", "", line)


def _tidy_signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str, returns: str
) -> tuple[str, str] | None:
    """A result with private fields comes from a fit, so show no way to construct it."""
    if what != "class" or not signature:
        return None
    if re.search(r"[( ]_\w", signature):
        return "", returns
    return signature.replace("=<factory>", "={}"), returns  # a dataclass's empty dictionary


def _point_colab(app: Sphinx, name: str, template: str, context: dict, page: Any) -> None:
    """Colab opens the branch `colab`, which holds the downloads with their install cell."""
    for group in context.get("header_buttons", ()):
        for button in group.get("buttons", ()):
            if button.get("text") == "Colab":
                button["url"] = re.sub(r"/blob/.*?/book/", "/blob/colab/book/", button["url"])
