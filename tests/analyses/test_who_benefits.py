import re
import runpy
import sys
from pathlib import Path

from matplotlib import pyplot

EXAMPLE = Path(__file__).parents[2] / "examples" / "who_benefits.py"


def test_the_example_finds_the_trials_own_difference(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [EXAMPLE.name, str(tmp_path / "figure.png")])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    pyplot.close("all")
    printed = capsys.readouterr().out
    raw = float(re.search(r"other legislators: (\S+)", printed)[1])
    lower, _, upper = map(float, re.search(r"\nleg_black +1 (.*)", printed)[1].split()[:3])
    assert lower < raw < upper < 0
    assert (tmp_path / "figure.png").exists()
