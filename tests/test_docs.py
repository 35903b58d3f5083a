"""Run the examples in the README and the docs."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import plmc_numba as plmc
import reproduce
from reproduce.cli.parser import main

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
EXAMPLES = {
    path.name: "".join(re.findall(r"```python\n(.*?)```", text, re.S))
    for path, text in PAGES.items()
    # Its examples run among the tests of the models.
    if path.name != "models.md"
}


@pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")
@pytest.mark.parametrize("page", sorted(name for name, code in EXAMPLES.items() if code))
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    if "to_arviz" in EXAMPLES[page]:
        pytest.importorskip("arviz")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "example.py").write_text(EXAMPLES[page], encoding="utf-8")
    runpy.run_path("example.py")
    printed = capsys.readouterr().out
    assert printed
    if page == "tutorial.md":
        # Stochastic Heun has weak order two when the noise is additive.
        assert printed.startswith("order 2.00\n")
        assert (tmp_path / "heun.pdf").read_bytes().startswith(b"%PDF")
    text = PAGES.get(ROOT / "docs" / page, "")
    for command in re.findall(r"^plmc (posterior .*)$", text, re.M):
        assert main(shlex.split(command)) == 0


def test_links_and_named_tests_exist():
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    for path, text in PAGES.items():
        for link in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (path.parent / link).exists(), (path.name, link)
        for name in re.findall(r"`(test_\w+)`", text):
            assert f"def {name}(" in tests, (path.name, name)


def test_the_reference_lists_every_public_name():
    names = [*plmc.__all__, *reproduce.__all__]
    assert [name for name in names if f"`{name}" not in PAGES[ROOT / "docs" / "api.md"]] == []
