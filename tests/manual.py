"""Runs a page of the manual. As a script, it refreshes every page's output and pictures."""

import io
import os
import re
import shutil
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.M | re.S)


def rerun(page):
    """The page, with what its blocks print now wherever it shows their output."""
    namespace = {}

    def run(match):
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(match[2], page.name, "exec"), namespace)
        return match[1] + (f"\n```text\n{printed.getvalue()}```\n" if match[3] else "")

    text = BLOCK.sub(run, page.read_text("utf-8"))
    plt.close("all")
    return text


def pictures(page):
    """Those that the page both saves and shows."""
    text = page.read_text("utf-8")
    shown = [page.parent / link for link in re.findall(r"^!\[.*\]\((.*)\)", text, re.M)]
    return [path for path in shown if f'savefig("{path.name}"' in text]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in PAGES:
            page.write_text(rerun(page), "utf-8")
            for path in pictures(page):
                shutil.copy(path.name, path)
