"""The command `check`."""

from argparse import Namespace
from collections.abc import Iterator

from reproduce.cli.commands import scorecard_of
from reproduce.cli.shared import cluster_for, say
from reproduce.experiments import everything
from reproduce.report.check import reports as comparing
from reproduce.report.check import stored, summary
from reproduce.report.check.compare import Comparison
from reproduce.report.records import Report
from reproduce.report.render import files
from reproduce.report.render.cells import printable
from reproduce.runner.cache import Cache
from reproduce.runner.progress import Progress
from reproduce.runner.sweep import Sweep


def _recomputed(reports: dict[str, Report], options: Namespace) -> Iterator[tuple[Report, Report]]:
    """Each stored report, and the same as computed now with its seed."""
    runs = {name: stored.run_of(report) for name, report in reports.items()}
    progress = Progress(reports, all(run.quick for run in runs.values()))
    cache = Cache(options.cache) if options.cache else None
    with cluster_for(options) as cluster:
        # As in `all`, experiments share the cases that they have in common.
        sweeps = {
            run: Sweep(run.seed, run.quick, cache, cluster, progress, every_digit=run.is_format_1)
            for run in set(runs.values())
        }
        for name, report in reports.items():
            say(progress.begin(name))
            sweep = sweeps[runs[name]]
            yield report, sweep.stamped(everything.ALL[name](sweep))


def _show(name: str, comparison: Comparison, remarks: list[str]) -> list[str]:
    for line in summary.lines(name, comparison, remarks):
        print(printable(line), flush=True)
    return [f"{name} differs from its stored data"] if comparison.differences else []


def check(options: Namespace) -> list[str]:
    reports = stored.load(options.stored, options.experiments, everything.ALL)
    failures = []
    refusals = []
    scorecard = options.stored / "scorecard.json"
    if not options.experiments and scorecard.exists():
        outcome = comparing.compare(files.read(scorecard), scorecard_of(list(reports.values())))
        failures += _show("scorecard", outcome.comparison, ["it is set against the stored claims"])
    for old, new in _recomputed(reports, options):
        if changes := comparing.other_settings(old, new):
            # The other experiments are still worth checking.
            print(f"{old.name}: NOT COMPARED, as it was stored with other settings", flush=True)
            refusals.append(f"{old.name} was stored with other {summary.described(changes[0])}")
            continue
        comparison, remarks = comparing.compare(old, new)
        failures += _show(old.name, comparison, stored.remarks(old) + remarks)
    if refusals:
        raise ValueError(f"{'; '.join(refusals)}. Only the settings of `all` can be checked")
    return failures
