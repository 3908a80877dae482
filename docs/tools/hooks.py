"""What MkDocs needs beyond the pages in docs/: the README, the notebooks, the API reference and the formulas."""

import base64
import html
import inspect
import json
import re
import sys
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))

import hsmm_stan as hs  # noqa: E402

# Files outside docs/ that the pages link to, and their places in the site.
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "LICENSE": "LICENSE.txt"}
OUTSIDE |= {"CITATION.cff": "CITATION.cff"}
OUTSIDE |= {f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in (ROOT / "notebooks").glob("*.ipynb")}

# Users meet these classes only as results, so the package does not export them.
FITS = {
    "HSMM.fit": "models.hsmm.fit.HSMMFit",
    "HSMM.fit, or of SplineHMM.fit with a dwell family or a formula": "models.hsmm.stay_fit.StayFit",
    "HSMM.fit on imputed tracks": "models.hsmm.imputed_fit.ImputedFit",
    "HSMM.fit_ml": "models.hsmm.fit.MaximumLikelihoodFit",
    "SleepHSMM.fit": "models.sleep.fit.SleepFit",
    "SplineHMM.fit": "models.spline.fit.SplineFit",
    "ConditionalHMM.fit": "models.spline.conditional_fit.ConditionalFit",
    "HDPHMM.fit": "models.harmonic.hdp_fit.HDPFit",
    "HarmonicHMM.fit": "models.harmonic.fit.HarmonicFit",
    "StanModel.fit": "models.stan.fit.StanFit",
}
RESULTS = ("Fit", "Study", "Cohort", "Evidence", "compare", "load")


def on_files(files, config):
    def add(place, content):
        files.append(File.generated(config, place, content=content))

    for source, place in OUTSIDE.items():
        text = (ROOT / source).read_text("utf-8")
        if source.endswith(".ipynb"):
            add(source, text)
            text = notebook_page(json.loads(text), Path(source), add)
        add(place, text)
    for name, text in api_pages().items():
        add(f"api/{name}.md", text)
    return files


def on_page_markdown(markdown, page, **_):
    """The links are written for the repository. This points them at the same files in the site."""
    place = page.file.src_uri
    source = next((source for source in OUTSIDE if OUTSIDE[source] == place), f"docs/{place}")

    def moved(link):
        target = ((ROOT / source).parent / link[1]).resolve()
        name = target.relative_to(ROOT).as_posix()
        if name == source or not target.exists():
            return link[0]
        return "](" + "../" * place.count("/") + OUTSIDE.get(name, name.removeprefix("docs/"))

    return re.sub(r"\]\(([\w./-]+)(?=[#)])", moved, markdown)


def on_page_content(content, **_):
    """Formulas become MathML, which a browser draws without a script."""

    def drawn(formula):
        display = "block" if formula[2] == "[" else "inline"
        latex = re.sub(r"\\(log|sin|cos) ", r"\\\1\\, ", html.unescape(formula[3]))  # MathML sets no space there.
        return formula[1] + convert(latex, display=display)

    return re.sub(r'(class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', drawn, content, flags=re.DOTALL)


def notebook_page(notebook, path, add):
    """The cells with their stored outputs. Nothing is run."""
    parts = []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        for output in cell.get("outputs", []):
            data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
            if "image/png" in data:
                picture = f"{path.stem}-{len(parts)}.png"
                add(f"notebooks/{picture}", base64.b64decode(data["image/png"]))
                parts.append(f"![The plot that the code above draws]({picture})")
            elif "text/html" in data:
                table = re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.DOTALL)
                parts.append(f'<div class="notebook-table">{table}</div>')
            elif text := data.get("text/plain", "".join(output.get("text", []))).rstrip():
                parts.append(f"```text\n{text}\n```")
    return "\n\n".join([*parts, f"[Download this notebook]({path.name}) to run it yourself."])


def entry(path, heading, **options):
    options = {"heading": heading, "toc_label": heading.removeprefix("hs."), "show_root_full_path": False} | options
    return f"::: {path}\n    options: {json.dumps(options)}"


def api_pages():
    """An entry for each public name, under the name by which a user reaches it."""
    pages = {"models": ["# Models and fitting"], "fits": ["# Fits and other results"]}
    for name in sorted(hs.__all__, key=lambda name: name not in ("HSMM", "Fit")):
        value = getattr(hs, name)
        if inspect.ismodule(value):
            public = getattr(value, "__all__", None) or [member for member in vars(value) if member[0] != "_"]
            members = [entry(f"{value.__name__}.{member}", f"{name}.{member}") for member in public]
            pages[name] = [f"# hs.{name}", inspect.getdoc(value), *members]
        else:
            pages["fits" if name in RESULTS else "models"].append(entry(f"{value.__module__}.{name}", f"hs.{name}"))
    for method, path in FITS.items():
        pages["fits"].append(entry(f"hsmm_stan.{path}", f"The result of {method}", inherited_members=False))
    return {name: "\n\n".join(parts) for name, parts in pages.items()}
