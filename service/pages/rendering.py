"""Templates to self-contained pages, which load nothing and run only the scripts that they came with."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from service.pages.fleet import uplift_scale
from service.pages.formats import FILTERS

_TEMPLATES = Environment(
    loader=PackageLoader("service.pages"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= FILTERS
_TEMPLATES.globals["uplift_scale"] = uplift_scale
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(**_assets(), **values)


@cache
def _assets() -> dict[str, object]:
    static = files("service.pages") / "static"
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
