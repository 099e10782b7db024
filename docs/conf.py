"""Sphinx settings for `make docs`."""

from typing import Any

project = html_title = "submodspec"
copyright = author = "The submodspec developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
templates_path = ["templates"]
exclude_patterns = ["docs/templates"]
html_theme = "furo"
html_copy_source = False
nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": True}


def is_foreign(app: object, what: str, name: str, member: object, *rest: object) -> bool | None:
    """Leave out what scikit-learn's base classes supply: it has a manual of its own."""
    return str(getattr(member, "__module__", "")).startswith("sklearn") or None


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", is_foreign)
