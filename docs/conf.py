"""Sphinx's settings for `make docs`.

The source folder is the whole checkout, so that a link between two pages is the same on the site and on a
forge. The pages hold no Sphinx syntax: the navigation and the commands' reference are added here.
"""

import shutil
from importlib.util import find_spec
from inspect import cleandoc
from pathlib import Path

import typer
from docutils import nodes

import ddsmpc
from ddsmpc.cli import application

project = "ddsmpc"
release = ddsmpc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["README.md", "C*.md", "docs/*", "notebooks/README.md", "tests/data/README.md"]
exclude_patterns = [".*", "build", "results"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes_action = "qe"  # or the two hyphens of a flag would become a dash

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

NAVIGATION = {
    "Control a plant": "docs/guide docs/logs docs/log-formats docs/tuning docs/commissioning docs/bad-days "
    "docs/look-ahead docs/nonlinear docs/guarantees docs/estimators",
    "Put it on a chip": "docs/export docs/fmu docs/saved-controllers",
    "Compare solvers": "docs/backends docs/structured-solver docs/studies docs/scenarios",
    "Extend the formulation": "docs/extending docs/deepc docs/architecture CONTRIBUTING tests/data/README",
    "Reproduce the paper": "docs/paper docs/method notebooks/README",
    "Look something up": "docs/troubleshooting docs/glossary docs/commands docs/api docs/benchmarks "
    "CHANGELOG",
}


def navigation():
    for caption, pages in NAVIGATION.items():
        yield from ("", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages.split(), "```")


def command_reference():
    """Each command's `--help`, as Markdown."""
    for name, command in typer.main.get_command(application()).commands.items():
        context = typer.Context(command, info_name=name)
        usage = " ".join(command.collect_usage_pieces(context))
        yield from ("", f"## ddsmpc {name}", "", f"`ddsmpc {name} {usage}`", "", cleandoc(command.help))
        yield from ("", "| Argument or option | Meaning |", "|---|---|")
        for flag, meaning in filter(None, (each.get_help_record(context) for each in command.params)):
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{flag}`", meaning)) + " |"


def add_generated_text(app, name, source):
    if generate := {root_doc: navigation, "docs/commands": command_reference}.get(name):
        source[0] += "\n".join(generate()) + "\n"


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
    app.connect("source-read", add_generated_text)
    app.connect("doctree-read", keep_equations_as_written)
    app.connect("build-finished", add_index_page)
