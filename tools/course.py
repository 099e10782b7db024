"""The conventions of the book, read from the cells' sources, and the faults against them.

A cell's metadata does not survive a rerun or a merge, so nothing is recorded there by hand.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

Cell = dict[str, Any]

STATEMENT = r"(?:Definition|Lemma|Theorem) [\dA]\.\d"
_SOLUTION = re.compile(r"(?:\*\*|# )Solution (\d+)(?:\*\*)?$", re.MULTILINE)
_EXERCISE = re.compile(r"^\*\*Exercise (\d+) ", re.MULTILINE)
_FIGURE_TEXT = re.compile(r"^#\| fig-alt: (.+)", re.MULTILINE)
# Links, headings, the module's docstring under the title, and code.
_NOT_PROSE = re.compile(r"\[[^\[\]]*\]\([^)]*\)|^[#>] ?.*|`[^`]*`", re.MULTILINE)


def source(cell: Cell) -> str:
    return "".join(cell["source"])


def prose(cells: Sequence[Cell]) -> str:
    return "\n\n".join(source(cell) for cell in cells if cell["cell_type"] == "markdown")


def solves(cell: Cell) -> str | None:
    """The number of the exercise that `cell` solves, if it is a solution."""
    match = _SOLUTION.match(source(cell))
    return match[1] if match else None


def stored_metadata(cell: Cell) -> dict[str, Any]:
    """All the metadata that a cell is stored with: what folds a solution in JupyterLab."""
    if not solves(cell):
        return {}
    if cell["cell_type"] == "markdown":
        return {"jupyter": {"source_hidden": True}}
    return {"collapsed": True, "jupyter": {"outputs_hidden": True, "source_hidden": True}}


def has_figure(cell: Cell) -> bool:
    return any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))


def figure_text(cell: Cell) -> str | None:
    """What the cell's figure shows, in words, for a reader who cannot see it."""
    match = _FIGURE_TEXT.search(source(cell))
    return match[1] if match else None


def anchors(cells: Sequence[Cell]) -> set[str]:
    """The names that JupyterLab gives to the headings."""
    return {title.replace(" ", "-") for title in re.findall(r"(?m)^#+ (.+)", prose(cells))}


def chapter_faults(cells: Sequence[Cell]) -> Iterator[str]:
    """What any chapter lacks: folded solutions, words for its figures, links to the statements."""
    for cell in cells:
        if solves(cell) and cell["metadata"].get("jupyter") != stored_metadata(cell)["jupyter"]:
            yield f"stores solution {solves(cell)} unfolded: run `make rerun` on it"
        if has_figure(cell) and not figure_text(cell):
            yield "has a figure with no `#| fig-alt:`"
    text = " ".join(_NOT_PROSE.sub("", prose(cells)).split())
    for name in dict.fromkeys(re.findall(r"(?:Definition|Lemma|Theorem)s? [\dA]\.\d", text)):
        yield f"mentions {name} without a link"


def lesson_faults(cells: Sequence[Cell]) -> Iterator[str]:
    """What a chapter of the course proper lacks: a summary, and exercises whose solutions run."""
    if "What-to-remember" not in anchors(cells):
        yield "has no section “What to remember”"
    exercises = _EXERCISE.findall(prose(cells))
    if not 2 <= len(exercises) <= 4:
        yield f"has {len(exercises)} exercises, and should have two to four"
    code = [cell for cell in cells if cell["cell_type"] == "code" and "assert" in source(cell)]
    for number in exercises:
        if number not in map(solves, code):
            yield f"has no cell `# Solution {number}` that asserts its answer"
