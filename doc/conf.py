"""Sphinx settings."""

import doctest

import sklearn_uncprop

project = "sklearn_uncprop"
copyright = "2026, the sklearn_uncprop developers"
release = sklearn_uncprop.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project

doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"(^|[\\/])(?!plot_)\w+\.py$",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 1e9,
    "capture_repr": (),
}
