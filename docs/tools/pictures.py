"""`python docs/tools/pictures.py [PAGE ...]` runs the code of pages, and renews the output that they show.

A ```text block straight after a block of Python holds what that code prints, and a picture after either is the figure
that it leaves. The README's picture is a screenshot of the demo's report, which needs Chromium.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```(?:\n\n```text\n(?P<printed>.*?)```)?(?:\n\n!\[[^]]*\]\((?P<picture>[^)]+)\))?",
    re.DOTALL,
)


def save_small(source, path):
    Image.open(source).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def renew(page):
    names = {}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block["code"], page, "exec"), names)
        if block["picture"]:
            plt.savefig(figure := io.BytesIO(), dpi=90, bbox_inches="tight")
            save_small(figure, page.parent / block["picture"])
        plt.close("all")
        if block["printed"] is None:
            return block[0]
        text = re.sub(r" +\n", "\n", printed.getvalue())
        return (
            block.string[block.start() : block.start("printed")]
            + text
            + block.string[block.end("printed") : block.end()]
        )

    lesson, heading, rest = page.read_text("utf-8").partition("## With your own data")  # That part needs their files.
    page.write_text(BLOCK.sub(run, lesson) + heading + rest, "utf-8")


def photograph_report():
    browser = shutil.which("chromium") or shutil.which("google-chrome") or sys.exit("The screenshot needs Chromium.")
    subprocess.run([sys.executable, "-m", "hsmm_stan.demo", "demo"], check=True)
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []  # Chromium does not start as root with its sandbox.
    page = Path("demo/report.html").resolve().as_uri()
    subprocess.run([browser, *flags, "--window-size=1000,870", "--screenshot=report.png", page], check=True)
    save_small("report.png", ROOT / "docs/pictures/report.png")


if __name__ == "__main__":
    plt.switch_backend("agg")
    pd.set_option("display.width", 110, "display.max_columns", 20)
    shown = [page for page in sorted(ROOT.glob("docs/*/*.md")) if "](../pictures/" in page.read_text("utf-8")]
    for page in [Path(name).resolve() for name in sys.argv[1:]] or [*shown, ROOT / "README.md"]:
        print(page.relative_to(ROOT))
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            if page.name == "README.md":
                photograph_report()
            else:
                renew(page)
