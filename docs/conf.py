"""Build with: sphinx-build -W docs build/html"""

import nphstat

project, release = "nphstat", nphstat.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "Value,BaseEstimator",
    "exclude-members": "get_metadata_routing,set_fit_request,set_partial_fit_request,set_output",
}
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1200px", "body_max_width": "none"}
html_show_copyright = False
