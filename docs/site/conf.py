"""The manual as a site: `make docs`. The root of the repository is Sphinx's source folder.

The pages are plain Markdown, so that a git host shows them too. What only the site needs is added
here as they are read.
"""

import re
import shutil
import sys
from pathlib import Path

import nanscale

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(Path(__file__).parent))

project = "nanscale"
release = nanscale.__version__
extensions = ["myst_parser", "api_reference"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "build", "out"]  # Or Sphinx would walk through them.

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4
smartquotes = False  # It would turn the -- of an option into a dash.

html_theme = "furo"  # It uses the reader's own fonts, and fetches nothing.
html_title = f"nanscale {release}"
html_copy_source = False
html_show_copyright = False


def add_navigation(app, name, source):
    """The sidebar lists the pages in the order of the README's table, and then any others."""
    if name == root_doc:
        listed = re.findall(r"\]\(([\w/-]+)\.md\)", source[0].partition("## Manual")[2])
        others = [page for page in sorted(app.env.found_docs) if page.count("/") < 2]
        pages = [page for page in dict.fromkeys([*listed, *others]) if page != root_doc]
        lines = ["```{toctree}", ":hidden:", *pages, "docs/reference/index", "```"]
        source[0] += "\n" + "\n".join(lines) + "\n"


def unlink_folders(app, name, source):
    """A git host can show a folder. The site cannot, so there the link is only its text."""

    def shown(link):
        return link["text"] if ((ROOT / name).parent / link["target"]).is_dir() else link[0]

    source[0] = re.sub(r"\[(?P<text>[^]]+)\]\((?P<target>[\w./-]+)\)", shown, source[0])


def make_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_navigation)
    app.connect("source-read", unlink_folders)
    app.connect("build-finished", make_front_page)
