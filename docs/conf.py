"""The site that ``make docs`` builds. It loads nothing from elsewhere, so maths becomes MathML."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from robust_swarm_env import __version__

project, release, html_title = "Robust Swarm", __version__, "Robust Swarm"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_mock_imports = ["benchmarl"]
napoleon_use_ivar = True
html_theme, html_math_renderer = "furo", "mathml"
html_show_copyright = False


def _as_mathml(writer: Any, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
