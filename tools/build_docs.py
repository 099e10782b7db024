"""Build the site into build/site from the notebooks' stored outputs. Nothing is run or fetched."""

import re
import shutil
import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import nbformat
from course import STATEMENT, Cell, figure_text, has_figure, solves
from myst_parser.mdit_to_docutils.base import default_slugify
from nbformat.v4 import new_markdown_cell
from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parent.parent
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
INTERNALS, OVERVIEW = ROOT / "nbs" / "9_internals", Path("00_package.ipynb")


def for_the_site(text: str) -> str:
    """Markdown with MyST's anchors for JupyterLab's, and with entries for the search index.

    A search puts an entry first, so a chapter and a numbered statement each get one.
    """

    def anchor(match: re.Match[str]) -> str:
        return f"{match[1]}#{default_slugify(match[2].replace('-', ' '))})"

    text = re.sub(r"(\]\((?:[\w./]+\.ipynb)?)#([^)]+)\)", anchor, text)
    entry = r"```{index} ! single: \1\n```"
    text = re.sub(r"\A# ([^;\n]+)\n", rf"\g<0>\n{entry}\n", text)
    return re.sub(rf"(?m)^#+ ({STATEMENT})$", rf"{entry}\n\n\g<0>", text)


def describe_figures(cells: list[Cell]) -> None:
    """Give each figure its alternative text. One that has none is named after its section."""
    section = ""
    for cell in cells:
        if cell["cell_type"] == "markdown":
            section = [section, *re.findall(r"(?m)^#+ (.+)", cell["source"])][-1]
        elif has_figure(cell):
            text = figure_text(cell) or f"The figure of the section “{section}”"
            cell["metadata"]["mystnb"] = {"image": {"alt": text}}


def fold_solutions(cells: list[Cell]) -> Iterator[Cell]:
    """The cells, with those of each solution in one fold, whose title replaces their first line."""
    for number, group in groupby(cells, solves):
        if number is None:
            yield from group
            continue
        yield new_markdown_cell(f'<details class="solution"><summary>Solution {number}</summary>')
        for cell in group:
            cell["source"], cell["metadata"] = cell["source"].partition("\n")[2], {}
            yield cell
        yield new_markdown_cell("</details>")


def copy_notebook(path: Path) -> None:
    """Copy a notebook as the site shows it: without nbdev's directives and hidden cells."""
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if not cell.source.startswith("#| hide")]
    describe_figures(cells)
    for cell in cells:
        if cell.cell_type == "code":
            cell.source = re.sub(r"(?m)^#\|.*\n?", "", cell.source)
        else:
            cell.source = for_the_site(cell.source)
    notebook.cells = list(fold_solutions([cell for cell in cells if cell.source.strip()]))
    if path.name == OVERVIEW.name:  # the other pages of its folder fold under it
        below = [p for p in path.parent.glob("*.ipynb") if p != path]
        below += path.parent.glob(f"*/{OVERVIEW}")
        pages = sorted(p.relative_to(path.parent).with_suffix("").as_posix() for p in below)
        if pages:
            listed = toctree("\n".join(pages), ":titlesonly:")
            notebook.cells.append(new_markdown_cell(listed))
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    target = SOURCE / path.relative_to(ROOT)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)


def toctree(pages: str, *options: str) -> str:
    return "\n".join(["```{toctree}", ":glob:", *options, "", pages, "```", ""])


def contents() -> str:
    """A part for each folder of notebooks, then the reference, and last the internals."""
    folders = sorted(p.name for p in (ROOT / "nbs").glob("[1-8]_*"))
    parts = {name.partition("_")[2].capitalize(): f"nbs/{name}/*" for name in folders}
    parts["Reference"] = "nbs/notation\nnbs/bibliography\ndocs/*\nCONTRIBUTING"
    parts["For maintainers"] = f"Internals <nbs/{INTERNALS.name}/{OVERVIEW.stem}>"
    return "\n".join(
        toctree(pages, f":caption: {caption}", ":hidden:") for caption, pages in parts.items()
    )


def main() -> None:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE / "docs")
    shutil.copy(ROOT / "CONTRIBUTING.md", SOURCE)
    for page in SOURCE.glob("docs/*.md"):
        page.write_text(for_the_site(page.read_text("utf-8")), "utf-8")
    for path in (ROOT / "nbs").rglob("*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts and path.name != "index.ipynb":
            copy_notebook(path)
    readme = for_the_site((ROOT / "README.md").read_text("utf-8"))
    readme = readme.replace("![png]", "![R² against k for five methods on Boston Housing]")
    (SOURCE / "index.md").write_text(f"{readme}\n{contents()}", "utf-8")
    options = ["-q", "-W", "--keep-going", "-b", "html", "-c", str(ROOT / "docs")]
    status = build_main([*options, str(SOURCE), str(SITE)])
    print("The site has faults." if status else "Open build/site/index.html")
    sys.exit(status)


if __name__ == "__main__":
    main()
