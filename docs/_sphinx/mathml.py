"""Renders equations to MathML as the site is built, so that they need no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def write_equation(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    # The converter prints what it does not know, where strict mode should fail.
    if unknown := re.findall(r">(\\[a-zA-Z]+|&)<", markup):
        logger.warning("cannot render %s in an equation", ", ".join(unknown), location=node)
    # As an operator, a function's name gets the space before its argument.
    markup = re.sub("<mi>(log|exp)</mi>", r'<mo lspace="0.1em" rspace="0.17em">\1</mo>', markup)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
