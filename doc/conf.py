"""Sphinx configuration. The build needs no network when the data are at hand."""

import os
import sys
from pathlib import Path

import mne_condfgm

sys.path.insert(0, str(Path(__file__).parent))
os.environ.setdefault("MPLBACKEND", "agg")

project = "mne-condfgm"
copyright = "2026, the mne-condfgm developers"
release = mne_condfgm.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
    "generated_pages",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "generated/*.md"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"*": []}
html_theme_options = {"header_links_before_dropdown": 7}
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "within_subsection_order": "generated_pages.tutorial_order",
    "download_all_examples": False,
    "abort_on_example_error": True,
}
toc_object_entries_show_parents = "hide"
