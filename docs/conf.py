"""The manual as a site. `make docs` builds it from the repository's root, so links mean the same in both."""

import sys
from pathlib import Path

import beamsel

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "beamsel"
release = beamsel.__version__
extensions = ["myst_parser", "mathml", "navigation", "reference"]

root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/reference/*.md", "examples/README.md"]
exclude_patterns = [".*", "build", "results", "runs", "tests"]  # large folders, not worth a search

# Only what GitHub also renders.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # they would turn a flag's two hyphens into a dash

html_theme = "furo"
html_title = f"beamsel {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = False
python_maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"
