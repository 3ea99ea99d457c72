"""Put the page together from its template, its style and scripts, and the installed BokehJS."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib import resources, util
from pathlib import Path

import jinja2
from markupsafe import Markup

from simsweep.core.errors import SimsweepError

_OWN_SCRIPTS = ("study.js", "chart.js", "controls.js")
_BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")


def render(contents: Mapping[str, object], explorer_data: Mapping[str, object] | None) -> str:
    """Return the page's HTML. ``contents`` has the template's variables.

    Without ``explorer_data`` the page has no scripts. Its content security policy lets only the scripts
    included here run, and lets nothing be fetched.
    """
    scripts = []
    if explorer_data:
        scripts = [
            *map(_read_bokeh_script, _BOKEH_SCRIPTS),
            "\n".join(['"use strict";', *map(_read_page_file, _OWN_SCRIPTS)]),
        ]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_read_page_file("report.html")).render(
        contents,
        style=Markup(_read_page_file("report.css")),
        scripts=list(map(Markup, scripts)),
        allowed_scripts=" ".join(map(_policy_hash, scripts)) or "'none'",
        explorer_data=explorer_data and _json_for_script_element(explorer_data),
    )


def _read_page_file(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text(encoding="utf-8")


def _read_bokeh_script(name: str) -> str:
    """Read a script of the installed BokehJS without importing bokeh, which takes a second."""
    package = util.find_spec("bokeh")
    path = package and package.origin and Path(package.origin).parent / "server" / "static" / "js" / name
    if not path or not path.is_file():
        raise SimsweepError(f"The report needs {name} from the package bokeh. Install it: pip install bokeh")
    return path.read_text(encoding="utf-8")


def _policy_hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _json_for_script_element(value: object) -> Markup:
    """Return JSON with each "<" escaped, so that no text can end the script element that holds it."""
    return Markup(json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))
