"""What each command does with its reports: print them, write them, and collect failures."""

import contextlib
import csv
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import plmc_numba as plmc
from reproduce import paper
from reproduce.experiments import bench, compare, everything, tables
from reproduce.measure import targets
from reproduce.regression import design, posterior, work_precision
from reproduce.regression.datafile import Options, read_dataset
from reproduce.regression.formula.parsing import Formula
from reproduce.report import overview
from reproduce.report.check import reports as comparing
from reproduce.report.check import stored, summary
from reproduce.report.check.compare import Comparison
from reproduce.report.docs import pages
from reproduce.report.records import Detail, Report, Table
from reproduce.report.render import background, files, page, text
from reproduce.report.render.cells import printable
from reproduce.report.render.terminal import terminal
from reproduce.runner import provenance
from reproduce.runner.cache import Cache, default_folder
from reproduce.runner.cluster import Cluster
from reproduce.runner.progress import Progress
from reproduce.runner.sweep import Sweep

_RESULTS = Path("results")
_FIGURES = Path("figures")
_OF_THE_TARGET = ("target", "dim", "kappa", "omega", "precondition")
_SUFFIXES = {"terminal": "txt", "markdown": "md", "latex": "tex", "csv": "csv"}
# No person reads the output in these formats, so the caveats go to standard error.
_FOR_PROGRAMS = ("csv", "json")


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr)


@contextlib.contextmanager
def _cluster(options: Namespace) -> Iterator[Cluster | None]:
    if not options.scheduler:
        yield None
        return
    with contextlib.closing(Cluster(options.scheduler)) as cluster:
        yield cluster


@contextlib.contextmanager
def _sweep(options: Namespace, progress: Progress | None = None) -> Iterator[Sweep]:
    cache = None if options.no_cache else Cache(options.cache or default_folder())
    with _cluster(options) as cluster:
        yield Sweep(options.seed, options.quick, cache, cluster, progress)


def _folder(options: Namespace, default: Path) -> Path:
    quick = getattr(options, "quick", False)
    folder: Path = options.out or (_RESULTS / "quick" if quick else default)
    if quick:
        paths = (folder / f"{name}.json" for name in everything.ALL)
        if any(path.exists() and not files.read(path).settings.get("quick") for path in paths):
            raise ValueError(
                f"--quick would overwrite full results in {folder}: give another --out"
            )
    files.prepare(folder)
    return folder


def _notes(report: Report, details: bool) -> list[str]:
    notes = dict.fromkeys(note for table in report.tables for note in table.notes)
    return [note for note in notes if details or not isinstance(note, Detail)]


def _deliver(report: Report, options: Namespace, folder: Path | None) -> list[str]:
    brief = options.format == "terminal" and not options.notes
    shown = terminal(report, details=False) if brief else text.FORMATS[options.format](report)
    if folder:
        files.write(report, folder)
        if options.format in _SUFFIXES:
            whole = terminal(report) if brief else shown
            files.write_text(folder / f"{report.name}.{_SUFFIXES[options.format]}", whole + "\n")
    print(shown, flush=True)
    if options.format in _FOR_PROGRAMS:
        for note in _notes(report, details=options.notes):
            _say(note)
    if folder:
        _say(f"wrote {folder / report.name}.*")
    return report.failures


def _own_files(options: Namespace) -> list[Path]:
    schemes: list[Path] = getattr(options, "scheme", None) or []
    target = getattr(options, "target", targets.NAMES[0])
    return schemes if target in targets.NAMES else [*schemes, Path(target)]


def table(options: Namespace) -> list[str]:
    folder = options.out and _folder(options, _RESULTS)
    problem = {name: getattr(options, name) for name in ("scheme", *_OF_THE_TARGET)}
    methods = (bound.method for bound in paper.TABLES[options.command])
    with _sweep(options) as sweep, sweep.compiling(methods):
        report = tables.run(sweep, options.command, epsilons=options.epsilons, **problem)
    return _deliver(sweep.stamped(report, _own_files(options)), options, folder)


def experiment(options: Namespace) -> list[str]:
    folder = _folder(options, _RESULTS)
    with _sweep(options) as sweep:
        own = {"scheme": options.scheme} if "scheme" in options else {}
        report = everything.WITH_FIGURES[options.command](sweep, **own)
    return _deliver(sweep.stamped(report, _own_files(options)), options, folder)


def ranking(options: Namespace) -> list[str]:
    folder = _folder(options, _RESULTS)
    names = ("methods", "scheme", "epsilon", "friction", *_OF_THE_TARGET)
    with _sweep(options) as sweep:
        report = compare.rank(sweep, **{name: getattr(options, name) for name in names}).report
    return _deliver(sweep.stamped(report, _own_files(options)), options, folder)


def benchmarks(options: Namespace) -> list[str]:
    report = bench.run(options.results)
    report.settings["quick"] = False
    report.provenance = provenance.today(seed=None, quick=False)
    return _deliver(report, options, _folder(options, _RESULTS))


def _scorecard(reports: list[Report]) -> Report:
    """It computes nothing, so its provenance is that of the reports."""
    claims = [asdict(claim) for report in reports for claim in report.claims]
    facts = page.described(reports)
    settings = facts | {"quick": facts["mode"] == "quick"}
    scorecard = Report("scorecard", "Every claim", settings, claims, [Table("Scorecard", claims)])
    return replace(scorecard, provenance=provenance.shared(reports))


def _summarise(reports: list[Report], folder: Path) -> Report:
    """Write the HTML report and the scorecard, and return the latter."""
    whole = page.html(reports, folder, overview.of(reports), page.described(reports))
    files.write_text(folder / "report.html", whole)
    scorecard = _scorecard(reports)
    files.write(scorecard, folder)
    return scorecard


def figures(options: Namespace) -> list[str]:
    folder = _folder(options, _FIGURES)
    with _sweep(options) as sweep:
        for name, run in everything.WITH_FIGURES.items():
            if options.recompute or not (folder / f"{name}.json").exists():
                _say(f"computing {name}")
                files.write(sweep.stamped(run(sweep)), folder)
            else:
                files.write_figure(files.read(folder / f"{name}.json"), folder)
    if (folder / "bench.json").exists():
        files.write_figure(files.read(folder / "bench.json"), folder)
    paths = [folder / f"{name}.json" for name in everything.ALL]
    if all(path.exists() for path in paths):
        reports = [files.read(path) for path in paths]
        _summarise(reports, folder)
    _say(f"drew the figures in {folder}")
    return []


def everything_at_once(options: Namespace) -> list[str]:
    folder = _folder(options, _FIGURES)
    reports = []
    progress = Progress(everything.ALL, options.quick)
    # Drawing beside a full run would save little, and could disturb its timings.
    in_turn = contextlib.nullcontext(partial(files.write, folder=folder))
    writer = background.writer(folder) if options.quick else in_turn
    with _sweep(options, progress) as sweep, writer as write:
        for name, run in everything.ALL.items():
            _say(progress.begin(name))
            reports.append(sweep.stamped(run(sweep)))
            write(reports[-1])
    print(text.FORMATS[options.format](_summarise(reports, folder)))
    _say(f"wrote {folder / 'report.html'} after {progress.elapsed:.0f} s")
    return [failure for report in reports for failure in report.failures]


def _recomputed(reports: dict[str, Report], options: Namespace) -> Iterator[tuple[Report, Report]]:
    """Each stored report, and the same as computed now with its seed."""
    runs = {name: stored.run_of(report) for name, report in reports.items()}
    progress = Progress(reports, all(run.quick for run in runs.values()))
    cache = Cache(options.cache) if options.cache else None
    with _cluster(options) as cluster:
        # As in `all`, experiments share the cases that they have in common.
        sweeps = {
            run: Sweep(run.seed, run.quick, cache, cluster, progress, every_digit=run.is_format_1)
            for run in set(runs.values())
        }
        for name, report in reports.items():
            _say(progress.begin(name))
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
        outcome = comparing.compare(files.read(scorecard), _scorecard(list(reports.values())))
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


def docs(options: Namespace) -> list[str]:
    stale = pages.stale(options.root)
    if options.check:
        for path, new in stale.items():
            print(pages.changes(path, new))
        return [f"{path} differs from the data: run the command `docs`" for path in stale]
    for path, new in stale.items():
        files.write_text(path, new)
        _say(f"wrote {path}")
    if not stale:
        _say("the docs agree with the data")
    return []


def _write_draws(result: plmc.Result, path: Path) -> None:
    with files.replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([".chain", ".draw", *map(text.csv_text, result.names)])
        for chain, draws in enumerate(result.draws):
            writer.writerows([chain, n, *draw] for n, draw in enumerate(draws.tolist()))


def _reading(options: Namespace) -> Options:
    formula = None if options.formula is None else Formula(options.formula)
    if formula and options.label not in (None, formula.label):
        raise ValueError("--formula names the outcome already: leave out --label")
    given = {name: value for name, value in vars(options).items() if hasattr(Options, name)}
    # A column of zeros cannot be scaled.
    given |= {"formula": formula, "drop": options.drop or (), "keep_unused": options.no_scale}
    return Options(**given)


def regression(options: Namespace) -> list[str]:
    reading = _reading(options)
    data = read_dataset(options.file, reading)
    features = design.build(data, reading.formula, not options.no_scale, not options.no_intercept)
    folder = _folder(options, _RESULTS / Path(options.file.name.removesuffix(".gz")).stem)
    if options.file.resolve().parent == folder.resolve() and options.file.stem in (
        "posterior",
        "draws",
    ):
        raise ValueError(f"the output would overwrite {options.file}: give another --out")
    model = (options.link, options.prior_scale, options.tolerance, options.seed)
    report, result, target = posterior.fit(data, features, *model)
    report.settings["quick"] = options.quick
    report.provenance = provenance.today(options.seed, options.quick)
    result.save(folder / "draws.npz")
    if options.draws_csv:
        _write_draws(result, folder / "draws.csv")
    if options.compare:
        with _sweep(options) as sweep:
            costs = work_precision.report(
                sweep, target, "compare", "The six methods, preconditioned"
            )
        files.write(sweep.stamped(costs), folder)
        report = replace(report, tables=report.tables + costs.tables)
    failures = _deliver(report, options, folder)
    files.write_text(folder / "posterior.html", page.html([report], folder))
    _say(f"wrote the draws to {folder / 'draws.npz'}; plmc_numba.load reads them")
    return failures
