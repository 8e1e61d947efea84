"""The Sphinx configuration of the manual. `sh scripts/docs.sh` builds it into build/site."""

import re
from importlib.metadata import version as installed_version
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(path for path in (ROOT / "examples").iterdir() if path.is_file())

project = "cdr-env"
release = installed_version("cdr-env")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

# A dollar sign is a currency in these pages, so equations go in ```math fences, as on GitHub.
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes_action = "D"  # dashes only, since quotes in docstrings are Python's

default_role = "literal"  # docstrings put code in single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # docstrings give units and shapes, which say more than the types
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["stable_baselines3", "tensordict", "torch", "torchrl"]
autodoc_default_options = {"exclude-members": "batch, game"}
napoleon_numpy_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "cdr-env"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # summaries cannot be loaded from a site opened as files
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]


def write_mathml(translator, node):
    """Render an equation as MathML, which browsers display without a script or a download."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def bring_in_outside_files(app, name, source):
    """Show on the site the files outside docs/ that the pages link to."""
    text = source[0]
    if name == "index":
        text = (ROOT / "README.md").read_text(encoding="utf-8") + text.partition("-->")[2]
        text = text.replace("](docs/", "](").replace("](configs/", "](../configs/")
        text = text.replace("](CITATION.cff", "](../CITATION.cff")
    elif name == "data":
        text = (ROOT / "configs/data/README.md").read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!http|#)", "](path:../configs/data/", text)
    elif name == "examples":
        for path in EXAMPLES:
            language = {".py": "python", ".yaml": "yaml", ".m": "matlab"}[path.suffix]
            text += f"\n## {path.name}\n\n```{language}\n{path.read_text(encoding='utf-8')}```\n"
    for path in EXAMPLES:
        anchor = path.name.replace(".", "")
        text = text.replace(f"](../examples/{path.name})", f"](examples.md#{anchor})")
    source[0] = text.replace("](../configs/data/README.md", "](data.md")


def keep_colons(app, what, name, item, options, lines):
    """Stop Napoleon from reading the words before a colon as an attribute's type."""
    if what in ("attribute", "property") and lines:
        lines[0] = ":" + lines[0]


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", bring_in_outside_files)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
