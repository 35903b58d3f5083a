"""What the tests of data files and of design matrices share."""

from types import SimpleNamespace

from reproduce.regression import datafile, design
from reproduce.regression.formula.parsing import Formula

STUDY = """rownames,dose,site,smoker,stage,body.mass,y
7,1,north,No,2,60,1
9,2,east,yes,3,70,0
12,4,south west,YES,1,80,1
13,8,north,no,3,90,0
20,1,east,no,1,65,1
"""


def read_dataset(path, label=None, formula=None, **options):
    """With the design matrix, unscaled and without an intercept."""
    formula = formula and Formula(formula)
    data = datafile.read_dataset(path, datafile.Options(label, formula, **options))
    made = design.build(data, formula, False, False)
    found = {"names": tuple(made.X), "X": made.X.to_numpy(), "notes": data.notes + made.notes}
    return SimpleNamespace(label=data.label, **found, **data.labels._asdict())
