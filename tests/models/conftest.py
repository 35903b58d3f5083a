import re
from pathlib import Path

import pytest


@pytest.fixture
def example_in_guide():
    """Runs the guide's example that holds some text, and returns its variables."""

    def run(text):
        guide = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
        (code,) = (each for each in re.findall(r"```python\n(.*?)```", guide, re.S) if text in each)
        scope = {}
        exec(code, scope)
        return scope

    return run
