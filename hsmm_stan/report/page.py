"""Making a page of its sections. Everything that reaches a template is escaped."""

import platform
import re
from collections.abc import Sequence
from functools import cache
from importlib import metadata

import jinja2
import pandas as pd

from hsmm_stan._version import __version__
from hsmm_stan.io.recording import spell
from hsmm_stan.pipeline.keywords import with_flags
from hsmm_stan.report import wording

_LIBRARIES = ("numpy", "scipy", "pandas", "arviz", "matplotlib", "cmdstanpy", "bridgestan", "httpstan")


@cache
def versions() -> dict[str, str]:
    libraries = {name: each.version for name in _LIBRARIES for each in metadata.distributions(name=name)}
    return {"hsmm-stan": __version__, "Python": platform.python_version(), **libraries}


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("hsmm_stan.report")
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {"number": wording.number, "duration": wording.duration, "flags": with_flags}
    templates.filters["seconds"] = lambda seconds: spell(pd.Timedelta(seconds=seconds))
    templates.globals |= {
        "versions": versions(),
        "wording": wording,
        **vars(templates.get_template("macros.html").module),
    }
    return templates


def assembled(kind: str, sections: Sequence[str], level: float, **values: object) -> str:
    """Fill the header and the sections of one ``kind`` of page. A section that does not apply renders as nothing.

    A heading with the attribute data-nav gets a link at the top of the page.
    """
    templates, values = _templates(), {**values, "level": f"{100 * level:g}%"}
    header, *parts = (templates.get_template(f"{kind}/{name}.html").render(values) for name in ("header", *sections))
    links = re.findall(r'<h2 id="([\w-]+)" data-nav="([\w ]+)">', body := "\n".join(filter(None, parts)))
    return templates.get_template("page.html").render(values, header=header, links=links, body=body)
