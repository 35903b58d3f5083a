"""The schemes in a user's file."""

from pathlib import Path

import plmc_numba as plmc
from reproduce import user_code
from reproduce.user_code import Names, Sources

_EXAMPLE = 'a line such as: scheme = plmc_numba.Scheme(step, "overdamped")'


def _schemes(names: Names) -> dict[str, plmc.Scheme]:
    return {value.name: value for value in names.values() if isinstance(value, plmc.Scheme)}


def read(path: Path) -> dict[str, Sources]:
    """Each scheme's name with its code, after a trial step."""
    names, sources = user_code.read(path, "scheme")
    schemes = _schemes(names)
    if not schemes:
        raise ValueError(
            f"{path} defines no Scheme: it needs a function step(block) and {_EXAMPLE}"
        )
    with user_code.blaming(path):
        for scheme in schemes.values():
            plmc.sample(plmc.LogCosh(2), scheme, step_size=1e-3, n_steps=2, n_chains=3, rng=0)
    user_code.remember(names, sources)
    return dict.fromkeys(schemes, sources)


def resolve(method: str, sources: Sources | None) -> plmc.Scheme:
    """A built-in method if there are no `sources`."""
    if sources is None:
        return plmc.METHODS[method]
    return _schemes(user_code.names_in(sources))[method]
