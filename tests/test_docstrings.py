"""Every public name documents its parameters and its result, with an example that runs."""

import ast
import inspect
import re
import textwrap

import pytest
from docstrings import NEEDS, PUBLIC, is_ours, run_examples

import plmc_numba as plmc
import reproduce

# The package makes these, so their users need the attributes and not the constructor.
RESULTS = (
    *(plmc.Block, plmc.CheapestRun, plmc.CoupledRun, plmc.DivergenceError, plmc.Estimate),
    *(plmc.ExactLaw, plmc.Interrupted, plmc.RadialRun, plmc.Result, plmc.Schedule, plmc.WeakError),
    reproduce.Report,
)
CALLED = [name for name, thing in PUBLIC.items() if thing not in (*RESULTS, plmc.AccuracyWarning)]
FUNCTIONS = [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)]
CLASSES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing)]


def entries(thing, heading):
    """The names in a section of NumPy's style, each of which has a description below it."""
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.M)
    section = dict(zip(parts[::2], parts[1::2], strict=True)).get(heading, "")
    lines = re.findall(r"^(\S.*)\n    \S", section, re.M)
    return [name for line in lines for name in line.partition(" : ")[0].split(", ")]


def attributes(cls):
    """Fields, properties, and whatever the class's methods set on `self`."""
    found = {name for name, _ in inspect.getmembers(cls, lambda each: not callable(each))}
    found -= set(dir(BaseException))
    for base in filter(is_ours, cls.__mro__):
        found |= set(inspect.get_annotations(base))
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            match node:
                case ast.Attribute(ast.Name("self"), name, ast.Store()):
                    found.add(name)
    return {name for name in found if not name.startswith("_")}


def test_the_search_finds_methods_and_every_name():
    assert {"plmc_numba.Block.kick", "plmc_numba.Gaussian.grad", *NEEDS} < PUBLIC.keys()
    assert [name for name in plmc.__all__ if f"plmc_numba.{name}" not in PUBLIC] == ["METHODS"]


@pytest.mark.parametrize("name", CALLED)
def test_the_parameters_are_those_of_the_signature(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.keys() - {"self"}
    assert sorted(entries(PUBLIC[name], "Parameters")) == sorted(parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_returns(name):
    returns = inspect.signature(PUBLIC[name]).return_annotation not in (None, "None")
    assert bool(entries(PUBLIC[name], "Returns")) == returns


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_lists_its_attributes(name):
    cls = PUBLIC[name]
    listed = set(entries(cls, "Attributes"))
    # One that only keeps an argument is described with the parameters.
    assert attributes(cls) - set(entries(cls, "Parameters")) <= listed <= attributes(cls)


@pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in NEEDS])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name)
