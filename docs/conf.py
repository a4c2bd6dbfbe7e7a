"""Sphinx settings."""

import re
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))  # for gallery.py

project = "sklearn_fbs"
version = release = installed_version(project)
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]

myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": r"\.py",
    # These need a cluster, or take many minutes.
    "ignore_pattern": r"benchmarks|dask_features|reproduce_paper",
    "reset_argv": "gallery.arguments",
    "within_subsection_order": "gallery.Order",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False


def link_to_gallery(app, page, source):
    """Turn a link to an example's script, which works in a clone, into its page."""
    source[0] = re.sub(
        r"\(\.\./examples/(\w+)\.py\)", r"(auto_examples/\1.rst)", source[0]
    )


def setup(app):
    """Register the hook above."""
    app.connect("source-read", link_to_gallery)
