"""An executed lesson as a list of blocks: its headings, paragraphs, equations, code and results."""

import base64
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode

from epikit.book import _notebooks, _pages
from epikit.book._line_breaks import CLOSING, OPENING
from epikit.book._notebooks import tagged

_KINDS = {
    "heading": "heading",
    "paragraph": "paragraph",
    "math_block": "equation",
    "bullet_list": "list",
    "ordered_list": "list",
}


def _tex(tex: str, options: dict) -> str:
    return rf"\[{escape(tex)}\]" if options["display_mode"] else rf"\({escape(tex)}\)"


_MARKDOWN = MarkdownIt().enable("table").use(dollarmath_plugin, renderer=_tex, allow_labels=False)
# A formula and the marks that touch it, between which a browser would otherwise break a line.
_PUNCTUATED = re.compile(f'{OPENING}?<span class="math inline">[^<]*</span>{CLOSING}*')


@dataclass(frozen=True)
class Block:
    """`text` is code for the kinds `code`, `listing` and `printed`, and else Markdown or HTML.

    The other kinds are `heading`, `paragraph`, `equation`, `list`, `table`, `figure`, `caption`,
    `explorer`, `result` for a sentence that a cell computed, and `aside` for what the page folds.
    """

    kind: str
    text: str
    title: str = ""  # a figure's, from the comment `# Figure: ...` that opens its cell
    language: str = "python"  # a listing's


def as_html(markdown: str) -> str:
    """A deck travels alone, so a link to another page of the book becomes plain words."""
    html = _MARKDOWN.render(markdown)
    html = re.sub(r'<a href="(?!https?:)[^"]*">(.*?)</a>', r"\1", html, flags=re.DOTALL)
    html = _PUNCTUATED.sub(r'<span class="unbroken">\g<0></span>', html)
    return re.sub(
        r"<summary>(.*?)</summary>",
        lambda title: f"<summary>{_MARKDOWN.renderInline(title[1])}</summary>",
        html,
    )


def items(markdown: str) -> list[tuple[str, str]]:
    """The marker and the text of each item of a list."""
    parts = re.split(r"^([-*+]|\d+[.)]) ", markdown, flags=re.MULTILINE)
    return list(zip(parts[1::2], parts[2::2], strict=True))


def blocks(lesson: NotebookNode) -> Iterator[Block]:
    """All but the solutions and the check cells."""
    cells = [cell for solution, run in _notebooks.runs(lesson) if not solution for cell in run]
    for shown, collapsed in _pages.sections(cells):
        for cell in shown:
            yield from _of_code(cell) if cell.cell_type == "code" else _of_prose(cell.source)
        for cell in collapsed:
            if cell.cell_type == "markdown":
                yield Block("aside", cell.source)


def _of_prose(markdown: str) -> Iterator[Block]:
    for part in re.split(r"(<details>.*?</details>)", markdown, flags=re.DOTALL):
        if part.startswith("<details>"):
            yield Block("aside", part)
            continue
        lines = part.splitlines()
        for node in SyntaxTreeNode(_MARKDOWN.parse(part)).children:
            assert node.map is not None
            text = "\n".join(lines[node.map[0] : node.map[1]]).strip()
            if node.type in ("fence", "code_block"):
                yield Block("listing", node.content.rstrip(), language=node.info or "text")
            elif node.type == "table":
                yield Block("table", as_html(text))
            elif node.type == "blockquote":
                yield Block("result", re.sub(r"^> ?", "", text, flags=re.MULTILINE))
            else:
                yield Block(_KINDS.get(node.type, "aside"), text)


def _of_code(cell: NotebookNode) -> Iterator[Block]:
    if _notebooks.numeric_exercise(cell) or tagged(cell, "hide-cell"):
        return
    if tagged(cell, "exercise"):
        yield Block("listing", re.sub(r"^check\(.*", "", cell.source, flags=re.M | re.S).rstrip())
        return
    if not (tagged(cell, "hide-input") or tagged(cell, "remove-input")):
        yield Block("code", cell.source)
    if not (tagged(cell, "hide-output") or tagged(cell, "remove-output")):
        comment = re.match(r"# Figure: (.+)", cell.source)
        for output in cell.outputs:
            for block in _of_output(output):
                yield replace(block, title=comment[1]) if comment else block


def _of_output(output: NotebookNode) -> Iterator[Block]:
    data = output.get("data", {"text/plain": output.get("text", "")})
    if svg := data.get("image/svg+xml"):
        data = {"image/svg+xml": base64.b64encode(svg.encode()).decode()}
    if kind := next((kind for kind in data if kind.startswith("image/")), None):
        alt = escape(output.metadata.get(kind, {}).get("alt", ""))
        yield Block("figure", f'<img src="data:{kind};base64,{data[kind].strip()}" alt="{alt}">')
    elif html := data.get("text/html"):
        if html.startswith('<p class="figure-caption">'):
            yield Block("caption", html)
        elif html.startswith('<div class="explorer"'):
            yield Block("explorer", html)
        else:
            yield Block("table", re.sub(r"<style scoped>.*?</style>", "", html, flags=re.DOTALL))
    elif markdown := data.get("text/markdown") or data.get("text/latex"):
        for block in _of_prose(markdown):
            yield Block("result", block.text) if block.kind == "paragraph" else block
    elif text := data.get("text/plain", "").rstrip():
        yield Block("printed", text)
