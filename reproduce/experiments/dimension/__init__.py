"""The tables' d and κ beyond Gaussians, up to d = 1e8, and where the title's claim holds."""

from reproduce.experiments.dimension import conditioning, growth, shell, title
from reproduce.report.records import Report
from reproduce.runner.sweep import Sweep


def run(sweep: Sweep) -> Report:
    parts = [part.run(sweep) for part in (growth, title, shell, conditioning)]
    return Report(
        "dimension",
        "High dimension and conditioning, beyond Gaussians",
        {"seed": sweep.seed},
        [row for part in parts for row in part.rows],
        [table for part in parts for table in part.tables],
        [panel for part in parts for panel in part.panels],
        [claim for part in parts for claim in part.claims],
        [failure for part in parts for failure in part.failures],
        caption=" ".join(part.caption for part in parts),
    )
