"""The manual as a site. The source is the checkout, so that one link works here and in a clone."""

import sys
from pathlib import Path

import bayeshurdle

sys.path.insert(0, str(Path(__file__).parent))

project = "bayeshurdle"
release = bayeshurdle.__version__
copyright = "The bayeshurdle contributors, under the MIT licence"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "contents", "mathml", "names"]
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/**.md",
    "notebooks/*.ipynb",
    "notebooks/README.md",
]
exclude_patterns = [".*", "build", "site", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_extra_path = ["root"]
