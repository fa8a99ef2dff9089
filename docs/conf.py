"""Sphinx's settings for `make docs`.

The source folder is the whole checkout, so that a link between two pages is the same on the site and on a
forge. The pages hold no Sphinx syntax: the navigation is added here.
"""

import shutil
from importlib.util import find_spec
from pathlib import Path

from docutils import nodes

import ddsmpc

project = "ddsmpc"
release = ddsmpc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "C*.md", "docs/*", "notebooks/README.md", "tests/data/README.md"]
exclude_patterns = [".*", "build", "results"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

default_role = "code"  # single backticks in a docstring mean what they do in Markdown
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
# Signatures show these by name. Written out, each would fill several lines.
autodoc_type_aliases = {
    name: name
    for name in (
        "ArrayLike",
        "Limits",
        "MatrixOrDiagonal",
        "MovedBounds",
        "NamedArrays",
        "OverTime",
        "PerChannel",
    )
}
napoleon_google_docstring = False
napoleon_use_ivar = True  # or a dataclass's fields would be described twice
napoleon_use_rtype = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ddsmpc {release}"
html_show_copyright = False
html_copy_source = False

# This build of MathJax is one file that holds its own glyphs, so the site works with no network.
mathjax_path = "tex-svg-full.js"
html_static_path = [
    str(Path(find_spec("sphinx-mathjax-offline").origin).parent / "static" / "mathjax" / mathjax_path)
]

# A page under docs/ that is not named here is listed after these.
NAVIGATION = """
```{toctree}
:hidden:
:glob:

docs/guide
docs/tuning
docs/bad-days
docs/commissioning
docs/field
docs/look-ahead
docs/logs
docs/log-formats
docs/log-clocks
docs/method
docs/guarantees
docs/reference
docs/api
docs/*
notebooks/README
CHANGELOG
CONTRIBUTING
tests/data/README
```
"""


def add_navigation(app, name, source):
    if name == root_doc:
        source[0] += NAVIGATION


def keep_equations_as_written(app, tree):
    r"""Sphinx would wrap an equation that holds a matrix in `split`, where \tag is an error."""
    for node in tree.findall(nodes.math_block):
        if r"\tag" in node.astext():
            node[:] = [nodes.Text(rf"\[{node.astext()}\]")]
            node["no-wrap"] = True


def add_index_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", keep_equations_as_written)
    app.connect("build-finished", add_index_page)
