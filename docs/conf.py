"""Builds the manual as a site. The pages are plain Markdown, and the README's tables of them give the navigation."""

import re
import shutil
from pathlib import Path

project = html_title = "rackcast"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "output"]

myst_heading_anchors = 4
smartquotes = False  # it would turn the dashes of an option into one
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_use_index = False


def add_navigation(app, name, source):
    """A page that the README does not list is then in no table of contents, which fails the build."""
    if name == root_doc:
        for caption, table in re.findall(r"^\| ([A-Z][\w ]+) \| About \|\n((?:\|.*\n)+)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.md\)", table))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
