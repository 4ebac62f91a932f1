"""How `make docs` builds the manual as a site, with Sphinx."""

import re

from jupyter_client import KernelManager

from sensi.version import __version__

project, release, html_title = "Sensi", __version__, "Sensi"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_heading_anchors = 4
highlight_language = "text"
default_role = "code"  # docstrings mark code as Markdown does
autodoc_typehints, autodoc_member_order = "none", "bysource"

nb_execution_mode, nb_execution_timeout, nb_execution_in_temp = "force", 600, True
nb_execution_raise_on_error, nb_output_stderr = True, "remove"
KernelManager.transport_encryption.default_value = "auto"  # or the notebook's kernel warns of plain text

html_theme, html_static_path, html_css_files = "furo", ["_static"], ["site.css"]
html_extra_path = ["../studies/sensi.schema.json"]
html_show_copyright = html_show_sphinx = False
copybutton_exclude = ".gp, .go"


def _add_menu(app, page, source):
    """The site's menu is the index's own list of pages, so that the index stays plain Markdown."""
    if page == "index":
        for title, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", source[0], re.MULTILINE | re.DOTALL):
            pages = re.findall(r"^\| \[(.*?)\]\((\S+)\.(?:md|ipynb)\)", text, re.MULTILINE)
            entries = "".join(f"{name} <{path}>\n" for name, path in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}```\n"


def _signature(app, kind, name, member, options, signature, returns):
    """As a user calls it: a schema by its keys, and nothing with its private arguments."""
    if fields := getattr(member, "model_fields", None):
        keys = {field.alias or key: field for key, field in fields.items() if key != "type"}
        needed = [key for key, field in keys.items() if field.is_required()]
        signature = f"(*, {', '.join([*needed, *(f'{key}=...' for key in keys if key not in needed)])})"
    return signature and re.sub(r", _\w+=[^,)]*", "", signature), returns


def setup(app):
    app.connect("autodoc-process-signature", _signature)
    app.connect("source-read", _add_menu)
