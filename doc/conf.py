"""Sphinx settings. The build, and the pages that it makes, need no network."""

import re
import sys
from functools import cached_property
from pathlib import Path

import skaffine

sys.path.insert(0, str(Path(__file__).parent))

project = "skaffine"
author = "The skaffine developers"
copyright = author
version = release = skaffine.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "charts",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
default_role = "literal"
smartquotes = False  # Docstrings quote option values, which readers copy.
toc_object_entries_show_parents = "hide"

autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "tuple, BaseException"}
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "show_signature": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = "skaffine"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_show_sourcelink = False
html_theme_options = {
    "navigation_with_keys": False,
    # The examples' code needs the full width.
    "secondary_sidebar_items": {
        "*": ["page-toc"],
        "generated/*": ["page-toc"],
        "gallery/*": [],
    },
}


def skip_member(app, what, name, member, skip, options):
    """Leave out scikit-learn's own methods, which link to its manual, and fields."""
    is_foreign = (getattr(member, "__module__", None) or "").startswith("sklearn")
    is_computed = callable(member) or isinstance(member, property | cached_property)
    return True if is_foreign or (what == "class" and not is_computed) else None


def escape_shapes(app, what, name, member, options, lines):
    """In summaries and type lines, keep ``classes_`` and ``*shape`` as text."""
    for index, line in enumerate(lines):
        prefix = r"\w+ : " if index else ""
        if match := re.fullmatch(rf"({prefix})([^`]*)", line):
            lines[index] = match[1] + re.sub(r"\*|_\b", r"\\\g<0>", match[2])


def trim_page(app, page, source):
    """Shorten a generated page's title, and drop its table of members."""
    if page.startswith("generated/"):
        source[0] = re.sub(r"\A.*\.", "", source[0])
        source[0] = re.sub(r"(?s)(\.\. autoclass:: \S+\n).*", r"\1", source[0])


def setup(app):
    app.connect("autodoc-skip-member", skip_member)
    app.connect("autodoc-process-docstring", escape_shapes, priority=100)
    app.connect("source-read", trim_page)
