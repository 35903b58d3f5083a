"""What a PyMC model held when its target was made. Unlike its data, that is compiled in."""

from typing import Any

from plmc_numba._errors import warn


def _terms(model: Any) -> dict[str, tuple[Any, ...]]:
    """For each term of the density, the objects that define it."""
    tables = (model.rvs_to_values, model.rvs_to_transforms)
    return {
        term.name: (term, *(table.get(term) for table in tables))
        for term in (*model.basic_RVs, *model.potentials)
    }


class Contents:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._terms = _terms(model)
        self._deterministics = {each.name for each in model.deterministics}

    def check(self) -> None:
        """A new term makes another posterior. A new deterministic is only missed, and said once."""
        then = self._terms
        now = _terms(self._model)
        changed = [
            name
            for name in then | now
            if list(map(id, then.get(name, ()))) != list(map(id, now.get(name, ())))
        ]
        if changed:
            raise ValueError(
                f"the model has changed since this target was made, in "
                f"{', '.join(map(ascii, changed))}: call from_pymc again"
            )
        recorded = {each.name for each in self._model.deterministics}
        if added := sorted(recorded - self._deterministics):
            warn(
                f"the model has gained {', '.join(map(ascii, added))} since this target was made: "
                "call from_pymc again to record that too",
                UserWarning,
            )
        self._deterministics = recorded
