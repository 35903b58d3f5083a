"""The public names, and how to run the examples in their docstrings."""

import doctest
import inspect

import plmc_numba
import reproduce

# Their examples run among the tests of the models, where these packages are installed.
NEEDS = {
    "plmc_numba.from_jax": "jax",
    "plmc_numba.from_pymc": "pymc",
    "plmc_numba.Result.to_arviz": "arviz",
}


def is_ours(thing):
    return str(getattr(thing, "__module__", None)).startswith(("plmc_numba", "reproduce"))


def public_names():
    """Each function, class and method. One that several classes inherit is listed once."""
    names = {}
    for package in (plmc_numba, reproduce):
        for name in getattr(package, "__all__", ()):
            thing = getattr(package, name)
            if callable(thing):
                names[thing] = f"{package.__name__}.{name}"
            if inspect.isclass(thing):
                for part, method in inspect.getmembers(thing, inspect.isroutine):
                    if is_ours(method) and not part.startswith("_"):
                        names.setdefault(method, f"{names[thing]}.{part}")
    return {name: thing for thing, name in names.items()}


PUBLIC = public_names()


def run_examples(name):
    """With no name defined beforehand, so that they run as a reader would paste them."""
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, attempted = runner.run(test, out=report.append)
    assert not failed, "".join(report)
    assert attempted == len(test.examples), "an example is skipped"
    assert any(example.want for example in test.examples), "no example shows a value"
