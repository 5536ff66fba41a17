"""Formulas as MathML, which a browser draws with no script and no network."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging


def converted(node: nodes.Element, display: str) -> str:
    mathml = convert(node.astext(), display=display)
    if "\\" in mathml:  # the converter passes on a command that it does not know
        logging.getLogger(__name__).warning("unknown command in the formula %s", node.astext(), location=node)
    return mathml


def write_inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(converted(node, "inline"))
    raise nodes.SkipNode


def write_block(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="formula">{converted(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
