"""One HTML page from a template, its styles and its scripts."""

import base64
import hashlib
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2

from tppquant import __version__
from tppquant.report.packing import pack
from tppquant.report.traces import COLOURS

_STYLES = ("page", "tables", "plots")
_SHARED_SCRIPTS = ("unpack", "elements", "numbers", "scales", "plot", "marks", "points", "table")
_EVIDENCE_SCRIPTS = ("evidence_store", "evidence_plots")
_RUN_SCRIPTS = ("measures", "overview", "proteins", "intervals", "peptides", *_EVIDENCE_SCRIPTS, "psms", "rejections")
# For each template, in the order in which they run. They share one scope.
SCRIPTS = {
    "run.html": (*_SHARED_SCRIPTS, *_RUN_SCRIPTS, "sites", "run"),
    "study.html": (*_SHARED_SCRIPTS, "contrasts", "profile", "agreement", "alignment", "intervals", "sites", "study"),
    "turnover.html": (*_SHARED_SCRIPTS, "intervals", *_EVIDENCE_SCRIPTS, "half_lives", "curve", "turnover"),
}

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render_page(template: str, packed: Sequence[str], **fields: Any) -> str:
    """Fill `template` with `fields`. Its scripts find all of `packed` in `data`."""
    style = _joined("styles", _STYLES, "css")
    script = _joined("scripts", SCRIPTS[template], "js")
    page = _templates.get_template(template).render(
        style=style,
        script=script,
        # The browser itself then refuses any request, and any script but ours.
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}",
        packed=[pack({"colours": COLOURS}), *packed],
        version=__version__,
        **fields,
    )
    # A file name that is not valid Unicode must not stop the page from being written.
    return page.encode(errors="replace").decode()


def _joined(folder: str, names: Sequence[str], suffix: str) -> str:
    root = resources.files(__package__) / folder
    return "\n".join((root / f"{name}.{suffix}").read_text(encoding="utf-8") for name in names)


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
