"""Renders templates, with the shared wording at hand. A report fetches nothing, and runs only its inline scripts."""

import base64
import hashlib
import json
import re
from functools import cache
from importlib.resources import files
from inspect import getmembers, getmodule, isfunction

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from coat_service.pages.charts import Axis
from coat_service.pages.earnings import revenue_gap, rule_conversions
from coat_service.pages.experiment import uplift_reach, winning_arms
from coat_service.wording import changes, evidence, formats, results
from coat_store.experiments.allocation import guard_in_words, percent


def render(package: str, template: str, /, **values: object) -> str:
    """Render a template from the `templates` folder of `package`. It may extend or import the shared ones here."""
    return _environment(package).get_template(template).render(**values)


@cache
def _environment(package: str) -> Environment:
    """The autoescaping Jinja environment for a package's templates and the shared ones."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("coat_service.pages")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    forms = {name: each for name, each in getmembers(formats, isfunction) if getmodule(each) is formats}
    environment.filters |= forms | {"percent": percent, "with_code": with_code, "indented": _indented}
    views = Axis, inline_assets, revenue_gap, rule_conversions, uplift_reach, winning_arms
    environment.globals |= forms | {each.__name__: each for each in (*views, guard_in_words)}
    environment.globals["wording"] = {"changes": changes, "evidence": evidence, "results": results}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def with_code(text: str) -> Markup:
    """A message, escaped, with what it has between backticks set as code."""
    parts = re.split(r"`([^`]+)`", text)
    return Markup().join(Markup("<code>{}</code>").format(part) if at % 2 else part for at, part in enumerate(parts))


def _indented(document: object) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False)


@cache
def inline_assets() -> dict[str, object]:
    """The stylesheet and scripts to inline, and a Content Security Policy that allows those scripts by hash."""
    static = files("coat_service.pages") / "static"
    own = (static / name for name in ("charts.js", "fleet.js", "report.js"))
    sources = (files("plotly") / "package_data" / "plotly.min.js", *own)
    scripts = [source.read_text(encoding="utf-8") for source in sources]
    hashes = (base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in hashes)
    return {
        "stylesheet": (static / "coat.css").read_text(encoding="utf-8"),
        "scripts": scripts,
        # Plotly styles what it draws inline.
        "security_policy": f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:",
    }
