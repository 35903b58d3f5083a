"""What the report says first: a few findings, and all the claims by topic."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from reproduce.report.records import Claim, Finding, Overview, Report, Topic

# A claim belongs to the first topic whose pattern occurs in "its report's name: its text".
_TOPICS = {
    "The bounds of Table 1, overdamped": "^table1",
    "The bounds of Table 2, underdamped": "^table2",
    "On real posteriors": "^logistic",
    "W2 falls faster than the strong error can": "^strong|than the strong error",
    "Random times against fixed ones, on rough targets": "^rough",
    "Are the rates tight for these schemes?": "tight|keeps ε|speedup",
    "The growth with dimension and condition number": "^scaling|^friction|^dimension",
    "The theorems, corollaries and lemmas": "^batch-size|^schedules|^lemmas",
    "PLMC against RLMC": "[ou]plmc.*[ou]rlmc|[ou]rlmc.*[ou]plmc",
    "The midpoint methods against other integrators": "",
}
_TITLE = "uplmc's W2 falls faster than the strong error in any dimension, in "
_QUESTIONS = {
    "Does ε^(−1/3) hold on real posteriors?": "uplmc needs at most ε^(−1/3) calls on a real",
    "Does underdamped PLMC need all of its ε^(−1/3)?": "uplmc's ε^(−1/3) is tight for that",
    "Does overdamped PLMC need all of its ε^(−2/3)?": "oplmc's ε^(−2/3) is tight for that",
    "How large is the speedup over LMC, underdamped?": "The underdamped speedup",
    "And overdamped?": "The overdamped speedup",
    "Does the title's claim hold in any dimension, for W2² ≤ ε²/α?": _TITLE + "the tables'",
    "And for the corollaries' W2² ≤ ε²d/α?": _TITLE + "the corollaries'",
    "Does RLMC have the headline rate too?": "urlmc keeps ε^(−1/3)",
    "Does PLMC keep that rate on ripples finer than a step?": "uplmc keeps its exponent",
    "Does QUICSORT, which has no random times?": "quicsort keeps its exponent",
    "Is PLMC the cheapest method anywhere on the map?": "PLMC is the cheapest method somewhere",
    "Is a method with random times, of those with a bias?": "A method with random times",
}
_ANSWERS = {
    "tight": "Yes",
    "holds": "Yes",
    "attains": "Yes",
    "not tight here": "Not here",
    "loses": "No",
    "fails": "No",
}


def _tally(claims: Sequence[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    return ", ".join(f"{count} × {verdict}" for verdict, count in counts.most_common())


def _findings(reports: dict[str, Report]) -> list[Finding]:
    bounds = [c for name, each in reports.items() if name.startswith("table") for c in each.claims]
    verdicts = {claim.verdict for claim in bounds}
    answer = "No violation was found" if verdicts <= {"beats", "attains"} else "Unresolved"
    rivalry = reports["rates"].claims
    wins = sum(claim.verdict == "holds" for claim in rivalry)
    findings = [
        Finding(
            "Do the paper's bounds on the cost hold?",
            "No" if "violates" in verdicts else answer,
            f"{len(bounds)} rows of its tables were measured on three targets: {_tally(bounds)}",
            "table2",
        ),
        Finding(
            "Does PLMC need fewer calls than RLMC?",
            f"In {wins} of {len(rivalry)} comparisons",
            f"with both dynamics on a Gaussian and on log-cosh: {_tally(rivalry)}",
            "rates",
        ),
    ]
    for question, start in _QUESTIONS.items():
        for name, report in reports.items():
            if claims := [claim for claim in report.claims if claim.claim.startswith(start)]:
                answers = (
                    _ANSWERS.get(c.verdict, c.verdict[0].upper() + c.verdict[1:]) for c in claims
                )
                evidence = "; ".join(claim.measurement for claim in claims)
                findings.append(
                    Finding(question, ", or ".join(dict.fromkeys(answers)), evidence, name)
                )
    return findings


def headline(reports: Sequence[Report]) -> Report:
    """The README's figure: the rates on the Gaussian of the paper's tables."""
    (rates,) = (report for report in reports if report.name == "rates")
    panels = [panel for panel in rates.panels if "Gaussian" in panel.title]
    return replace(rates, name="headline", panels=panels)


def of(reports: Sequence[Report]) -> Overview:
    topics = {title: Topic(title, {}) for title in _TOPICS}
    for report in reports:
        for claim in report.claims:
            text = f"{report.name}: {claim.claim}"
            title = next(title for title, pattern in _TOPICS.items() if re.search(pattern, text))
            topics[title].claims.setdefault(claim.claim, []).append((report.name, claim))
    findings = _findings({report.name: report for report in reports})
    return Overview(findings, "rates", [topic for topic in topics.values() if topic.claims])
