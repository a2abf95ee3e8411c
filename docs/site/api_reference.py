"""A Sphinx extension that writes docs/reference/: a page for each name in an `__all__`."""

import inspect
import re
import shutil

from docutils import nodes
from numpydoc.docscrape import NumpyDocString

import nanscale


def write_pages(app):
    folder = app.srcdir / "docs" / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, text in _pages(nanscale, "index", "API reference"):
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def _pages(module, page, title):
    """The file name and the text of a module's page, and of all pages below it."""
    members = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    callables = [name for name, value in members.items() if callable(value)]
    modules = {name: value for name, value in members.items() if inspect.ismodule(value)}
    home = module.__name__
    yield (
        page,
        _page(
            title,
            f".. automodule:: {home}",
            _directive("autosummary::", ":nosignatures:", "", *callables, *modules),
            _directive(
                "toctree::",
                ":hidden:",
                "",
                *(f"{name} <{home}.{name}>" for name in [*callables, *modules]),
            ),
        ),
    )
    for name in callables:
        path = f"{home}.{name}"
        yield path, _page(path, f".. currentmodule:: {home}", _describe(name, members[name]))
    for inner in modules.values():
        yield from _pages(inner, inner.__name__, inner.__name__)


def _describe(name, value):
    if not inspect.isclass(value):
        return _directive(f"autofunction:: {name}")
    if issubclass(value, Exception):
        return _directive(f"autoexception:: {name}", ":show-inheritance:")
    # A class that documents no parameters, such as `Data`, is handed to users and not called.
    signature = "" if NumpyDocString(inspect.getdoc(value))["Parameters"] else "()"
    options = ":members:", ":inherited-members:", ":undoc-members:"
    return _directive(f"autoclass:: {name}{signature}", *options)


def _page(title, *blocks):
    return "\n\n".join([f"{title}\n{'=' * len(title)}", *blocks]) + "\n"


def _directive(head, *lines):
    return "\n   ".join([f".. {head}", *lines])


def is_left_out(app, what, name, value, is_skipped, options):
    """Bare attributes are in the class's docstring, and each routing method repeats one page."""
    is_routing = re.fullmatch(r"set_\w+_request|get_metadata_routing", name)
    is_code = inspect.isroutine(value) or isinstance(value, property)
    return True if is_routing or (what == "class" and not is_code) else None


def escape_fitted_names(app, what, name, value, options, lines):
    """In a type such as "array of shape (n_clusters_,)", docutils would take `name_` for a link."""
    for at, line in enumerate(lines):
        if entry := re.fullmatch(r"([\w, ]+ : )([^`]+)", line):
            lines[at] = entry[1] + re.sub(r"_\b", r"\\_", entry[2])


def unlink_other_manuals(app, env, reference, text):
    """Methods inherited from scikit-learn refer to its manual, which a build does not fetch."""
    if reference["refdoc"].startswith("docs/reference/") and reference["refdomain"] == "std":
        return nodes.inline("", text.astext())
    return None


def configure(app, config):
    config.default_role = "literal"  # `name` in a docstring.
    config.autodoc_typehints = "none"  # They name private types. The docstrings give the public.
    config.autosummary_generate = False
    config.numpydoc_show_class_members = False
    config.toc_object_entries_show_parents = "hide"


def setup(app):
    for extension in ("sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"):
        app.setup_extension(extension)
    app.connect("config-inited", configure)
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-skip-member", is_left_out)
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=400)  # Before numpydoc.
    app.connect("missing-reference", unlink_other_manuals)
