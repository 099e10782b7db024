"""The checks on the book's conventions catch what they are meant to."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def course(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "tools")
    return import_module("course")


def markdown(text):
    return {"cell_type": "markdown", "source": text, "metadata": {}}


def code(text, outputs=()):
    return {"cell_type": "code", "source": text, "metadata": {}, "outputs": outputs}


def test_a_solution_must_be_stored_folded(course):
    for cell in (markdown("**Solution 1**\n\nIt is 2."), code("# Solution 1\nassert 1 + 1 == 2")):
        assert "unfolded" in next(course.chapter_faults([cell]))
        cell["metadata"] = course.stored_metadata(cell)
        assert cell["metadata"]["jupyter"]["source_hidden"]
        assert not list(course.chapter_faults([cell]))
    assert course.stored_metadata(code("# Solution 1 is not the only one")) == {}


def test_a_figure_needs_words(course):
    figure = [{"data": {"image/png": ""}}]
    assert "fig-alt" in next(course.chapter_faults([code("plot()", figure)]))
    assert not list(course.chapter_faults([code("#| fig-alt: A line\nplot()", figure)]))


def test_a_mention_needs_a_link(course):
    linked = markdown("## Lemma 2.4\n\nBy [Lemma 3.3](sums.ipynb#Lemma-3.3) it holds.")
    assert not list(course.chapter_faults([linked]))
    assert course.anchors([linked]) == {"Lemma-2.4"}
    bare = markdown("By Lemma\n3.3 it holds.")
    assert list(course.chapter_faults([bare])) == ["mentions Lemma 3.3 without a link"]


def test_a_lesson_needs_a_summary_and_exercises_with_tested_solutions(course):
    cells = [markdown("## What to remember")]
    for i in (1, 2):
        cells += [markdown(f"**Exercise {i} (in code).** Add."), code(f"# Solution {i}\nassert x")]
    assert not list(course.lesson_faults(cells))
    assert "What to remember" in next(course.lesson_faults(cells[1:]))
    assert "two to four" in next(course.lesson_faults(cells[:3]))
    assert "Solution 2" in next(course.lesson_faults([*cells[:4], code("# Solution 2\nx = 1")]))
