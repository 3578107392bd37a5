"""Runs the code in the README, the docs, the docstrings and the examples."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import catebounds as cb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of Python, and what it prints if a block of text follows at once.
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(read(p))], ids=lambda p: p.name)
def test_a_page_runs_and_prints_what_it_shows(page, capsys):
    namespace = {}
    for code, shown in BLOCK.findall(read(page)):
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed == shown


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(cb.__path__, "catebounds.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 0


def test_the_reference_lists_every_public_name():
    page = read(ROOT / "docs" / "api.md")
    for module in (cb, cb.plots, cb.datasets):
        for name in module.__all__:
            if inspect.isroutine(getattr(module, name)) or inspect.isclass(getattr(module, name)):
                assert f"::: {module.__name__}.{name}\n" in page


def test_the_version_is_the_same_everywhere():
    assert f'\nversion = "{cb.__version__}"' in read(ROOT / "pyproject.toml")
    assert f"\nversion: {cb.__version__}" in read(ROOT / "CITATION.cff")


def run_example(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert len(list(Path().glob("*.png"))) == 1
    return capsys.readouterr().out


def test_the_quickstart(monkeypatch, capsys):
    assert "at 5 points" in run_example("quickstart.py", monkeypatch, capsys)


def test_the_lalonde_trial_proves_confounding_only_without_past_earnings(monkeypatch, capsys):
    printed = run_example("lalonde.py", monkeypatch, capsys)
    whole, without = map(float, re.findall(r"least_gamma = (\d+\.\d+)", printed))
    assert whole == 1
    assert without > 1.5


def test_the_papers_table_is_reproduced(monkeypatch, capsys):
    printed = run_example("reproduce_paper.py", monkeypatch, capsys)
    assert float(re.search(r"from the paper: (\S+)", printed)[1]) <= 0.06
    assert "best in 6 of 6" in printed
