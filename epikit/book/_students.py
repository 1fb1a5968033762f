"""The students' folder: the pages without their solutions, and all that it takes to run them."""

import base64
import hashlib
import re
import shutil
from collections.abc import Mapping
from importlib.metadata import distribution
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_notebook

from epikit.book import _assignments, _notebooks
from epikit.data.bundled import SOURCES

# The page for lecturers, and those that only the site's build can fill.
_OMITTED = (
    "course/lecturers.md",
    "reference/api.md",
    "reference/api/*",
    "reference/build.md",
    "reference/bibliography.md",
    "reference/examples.txt",
)
_README = """\
# Fitting epidemic models: the course's notebooks

You need Python 3.14. In this folder, run:

```bash
python -m venv .venv
source .venv/bin/activate      # on Windows: .venv\\Scripts\\activate
pip install -r requirements.txt
jupyter lab
```

That installs the book's package from the wheel in this folder. The name `epikit` on PyPI belongs
to another project. The first fit on a computer waits about half a minute for the compiler.

## The lessons

{}

Run each from the top. Under an exercise, put your number or your code in place of the dots, and
`check` says whether it is right or gives a hint. If a lesson is to be marked, hand in that same
file under the same name, with your answers in the cells that were left for them.

The chapters that the lessons lead to are in `papers` and `compare`, and start from the
[front page](intro.ipynb). There is a [glossary](course/glossary.md), and a
[project](course/project.ipynb) to end with.
"""


def export_students(folder: Path) -> int:
    """Write the students' folder, and count its notebooks."""
    lessons = _notebooks.lessons(SOURCES)
    names = {path.name: f"{name}.ipynb" for path, name in lessons.items()}
    _notebooks.copy_pages(SOURCES, folder)
    shutil.rmtree(folder / "_static")
    for path in [path for pattern in _OMITTED for path in folder.glob(pattern)]:
        path.unlink()
        if not any(path.parent.iterdir()):
            path.parent.rmdir()
    for path in list(folder.rglob("*.md")):
        text = _relinked(path.read_text(encoding="utf-8"), path.parent, names)
        path.write_text(text, encoding="utf-8")
    for path in (paths := list(folder.rglob("*.ipynb"))):
        handout = _assignments.as_released if path.name in names else for_students
        notebook = handout(_notebooks.read(path))
        for cell in notebook.cells:
            cell.source = _relinked(cell.source, path.parent, names)
        path.unlink()
        _notebooks.write(notebook, path.with_name(names.get(path.name, path.name)))

    titles = (_notebooks.read(SOURCES / path).cells[0].source.split("\n")[0] for path in lessons)
    links = (f"- [{t[2:]}](course/{n})" for t, n in zip(titles, names.values(), strict=True))
    (folder / "README.md").write_text(_README.format("\n".join(links)), encoding="utf-8")
    needs = f"./{_wheel(folder)}\njupyterlab>=4.2\nplotly>=6\n"
    (folder / "requirements.txt").write_text(needs, encoding="utf-8")
    return len(paths)


def for_students(source: NotebookNode) -> NotebookNode:
    """A page that is not a lesson: no outputs, check cells or solutions, and cells to work in."""
    cells: list[NotebookNode] = []
    for solution, run in _notebooks.runs(source):
        if not solution:
            cells += run
        elif not _notebooks.tagged(cells[-1], "exercise"):
            cells.append(new_code_cell("# Your answer"))
    for cell in cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    return new_notebook(cells=cells, metadata=source.metadata)


def _relinked(text: str, here: Path, names: Mapping[str, str]) -> str:
    """Links follow the lessons' new names, and a link to an omitted page becomes plain words."""

    def link(found: re.Match) -> str:
        words, folder, name = found["words"], found["folder"] or "", found["name"]
        page = (here / folder / name).resolve()
        if any(page.match(pattern) for pattern in _OMITTED):
            return words
        return f"[{words}]({folder}{names.get(name, name)}{found['part']})"

    target = r"(?P<folder>[\w./-]*/)?(?P<name>[\w-]+\.(md|ipynb))(?P<part>[^)]*)"
    return re.sub(rf"\[(?P<words>[^][]*)\]\({target}\)", link, text)


def _wheel(folder: Path) -> str:
    """Pack the installed package and its data, less the book and all that is for lecturers.

    No index serves the package, and this way a class runs the very code that its lecturer ran.
    """
    package, installed = Path(__file__).parents[1], distribution("epikit-book")
    stem = f"epikit_book-{installed.version}"
    code = [*package.rglob("*.py"), *package.rglob("*.js"), *package.glob("py.typed")]
    left_out = (package / "_sources", package / "book" / "_lecturers")
    code = [path for path in code if not any(map(path.is_relative_to, left_out))]
    files = {f"epikit/{path.relative_to(package).as_posix()}": path.read_bytes() for path in code}
    for path in [*(SOURCES / "data").rglob("*.*"), SOURCES / "LICENSE"]:
        files[f"epikit/_sources/{path.relative_to(SOURCES).as_posix()}"] = path.read_bytes()
    for name in ("METADATA", "WHEEL", "entry_points.txt"):
        files[f"{stem}.dist-info/{name}"] = (installed.read_text(name) or "").encode()
    record = f"{stem}.dist-info/RECORD"
    with ZipFile(path := folder / f"{stem}-py3-none-any.whl", "w", ZIP_DEFLATED) as wheel:
        lines = [f"{record},,\n"]
        for name, content in files.items():
            digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=")
            lines.append(f"{name},sha256={digest.decode()},{len(content)}\n")
            wheel.writestr(name, content)
        wheel.writestr(record, "".join(lines))
    return path.name
