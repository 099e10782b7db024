"""Build the site into build/site from the notebooks' stored outputs. Nothing is run or fetched."""

import re
import shutil
import sys
from pathlib import Path

import nbformat
from sphinx.cmd.build import build_main

ROOT = Path(__file__).resolve().parent.parent
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
INTERNALS, OVERVIEW = ROOT / "nbs" / "9_internals", Path("00_package.ipynb")


def copy_notebook(path: Path) -> None:
    """Copy a notebook without nbdev's directives and hidden cells."""
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if not cell.source.startswith("#| hide")]
    for cell in cells:
        if cell.cell_type == "code":
            cell.source = re.sub(r"(?m)^#\|.*\n?", "", cell.source)
    notebook.cells = [cell for cell in cells if cell.source.strip()]
    if path.name == OVERVIEW.name:  # the other pages of its folder fold under it
        below = [p for p in path.parent.glob("*.ipynb") if p != path]
        below += path.parent.glob(f"*/{OVERVIEW}")
        pages = sorted(p.relative_to(path.parent).with_suffix("").as_posix() for p in below)
        if pages:
            listed = toctree("\n".join(pages), ":titlesonly:")
            notebook.cells.append(nbformat.v4.new_markdown_cell(listed))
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
    parts["Reference"] = "docs/*\nCONTRIBUTING"
    parts["For maintainers"] = f"Internals <nbs/{INTERNALS.name}/{OVERVIEW.stem}>"
    return "\n".join(
        toctree(pages, f":caption: {caption}", ":hidden:") for caption, pages in parts.items()
    )


def main() -> None:
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE / "docs")
    shutil.copy(ROOT / "CONTRIBUTING.md", SOURCE)
    for path in (ROOT / "nbs").glob("[0-9]*/**/*.ipynb"):
        if ".ipynb_checkpoints" not in path.parts:
            copy_notebook(path)
    readme = (ROOT / "README.md").read_text("utf-8")
    (SOURCE / "index.md").write_text(f"{readme}\n{contents()}", "utf-8")
    options = ["-q", "-W", "--keep-going", "-b", "html", "-c", str(ROOT / "docs")]
    status = build_main([*options, str(SOURCE), str(SITE)])
    print("The site has faults." if status else "Open build/site/index.html")
    sys.exit(status)


if __name__ == "__main__":
    main()
