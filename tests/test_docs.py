"""Runs the code blocks of the manual, each page in one namespace, and holds it to the API."""

import re
import subprocess

import pytest

import prsm
import prsmcore
from manual import PAGES, ROOT, pictures, rerun
from prsm._engines.direct import walker
from prsm._engines.splitting import ascent, base, gradient

NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("error::prsm.ConvergenceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now, shown = rerun(page), page.read_text("utf-8")
    assert re.sub(NUMBER, " ", now).split() == re.sub(NUMBER, " ", shown).split()
    found, expected = ([*map(float, re.findall(NUMBER, text))] for text in (now, shown))
    assert found == pytest.approx(expected, rel=0.01, abs=0.011)
    assert all((tmp_path / path.name).exists() for path in pictures(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_commands_and_links_lead_somewhere(page):
    """CI runs the make targets themselves."""
    for block in blocks(page, "sh"):
        for target in re.findall(r"^make (\w+)", block, re.M):
            subprocess.run(["make", "-n", target], cwd=ROOT, check=True, capture_output=True)
        for script in re.findall(r"bench/\w+\.py", block):
            assert (ROOT / script).exists()
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link


def test_the_manual_covers_every_public_name():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    modules = (prsm, prsmcore, prsm.estimators, prsm.plot)
    names = [*(name for module in modules for name in module.__all__), *prsm.solve.__kwdefaults__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", manual)] == []


def test_the_reference_lists_each_public_name_once():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    modules = (prsm, prsmcore, prsm.estimators, prsm.plot)
    public = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    assert sorted(re.findall(r"^\.\. auto\w+:: (.*)", text, re.M)) == sorted(public)


def test_each_status_and_minimiser_has_its_advice():
    page = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    described = re.search(r"^ *status : str\n(.*?)^ *method :", prsm.Result.__doc__, re.M | re.S)
    statuses = re.findall(r'"\w+"', described[1])
    minimizers = [*walker.KINDS, base.LOOP, ascent.MINIMIZER, *gradient.MINIMIZER.split(" and ")]
    assert len(statuses) == 11
    assert [name for name in statuses + minimizers if name not in page] == []
