"""What a report opens with: the answer, and what should temper it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mfbo_cli.design.findings import gain_over, relative_change
from mfbo_cli.design.governing import governing_lines
from mfbo_cli.design.space import Design
from mfbo_cli.design.variables import Value, Variable
from mfbo_cli.phrases import count, listed
from mfbo_cli.report.calibration import fit_answer
from mfbo_cli.report.content import Answer, Fact, Setting
from mfbo_cli.report.indices import index_rows, ranking_headline
from mfbo_cli.report.methods import Contest, acquisition
from mfbo_cli.report.record import Record, output_values
from mfbo_cli.report.scatter import scatter_facts, scatter_headline
from mfbo_cli.report.structure import density_warning, has_structure
from mfbo_cli.report.surrogate import surrogate_warnings
from mfbo_cli.report.sweep import medians
from mfbo_cli.report.verification import verification_warnings, verified
from mfbo_cli.report.wording import number, shortened, value_text
from mfbo_cli.runs.baseline import against_baseline
from mfbo_cli.sensitivity.advice import cautions
from mfbo_cli.uncertainty.summary import FILE_NAME, warnings

_MAX_FINDINGS = 6
_MAX_MESSAGE = 600
_UNFINISHED = {
    "queued": "has not started, or is waiting to be resumed",
    "running": "is still going",
    "waiting": "is waiting for results from `mfbo tell`",
    "interrupted": "was interrupted",
    "stopped": "was stopped",
    "killed": "was killed",
    "failed": "failed",
}


def run_answer(record: Record) -> Answer:
    if record.command.only_draws:
        designs, variables = count(len(record.designs), "design"), record.space.dimension
        headline = f"{designs} in {count(variables, 'variable')}, not yet evaluated"
        return Answer(headline, findings=["`mfbo simulate` evaluates them."])
    if record.is_of_parts and record.by_level:
        return _scatter_answer(record)
    facts, findings = [*_value_facts(record), *_cost_facts(record)], []
    headline = _headline(record)
    if record.command.analyses and (indices := index_rows(record)):
        output, levels = next(iter(indices.items()))
        headline, leaders = ranking_headline(record, output, list(levels.values())[-1])
        for row in leaders[:1]:
            detail = f"± {float(row['ST_conf']):.2f}, at level {row['level']}"
            facts.insert(0, Fact(f"ST of {row['variable']}", f"{float(row['ST']):.2f}", detail))
        said = record.conclusion("sensitivity.json")
        findings = said.get("advice", []) + ([said["budget"]["text"]] if "budget" in said else [])
    elif record.command.searches:
        findings = list(_search_findings(record))
    if record.goals.cases and not record.command.analyses:
        findings[:0] = governing_lines(record.goals, record.best_result)
    if not record.command.searches:
        facts += [
            Fact(f"{a.level} against {a.target}", f"r = {a.correlation:.3f}", f"in {a.output}")
            for a in record.agreements[:2]
            if a.correlation is not None
        ]
    answer = Answer(headline, facts, _design(record), findings)
    return verified(fit_answer(answer, record) if record.command.calibrates else answer, record)


def _scatter_answer(record: Record) -> Answer:
    if not (summary := record.scatter):
        headline = f"{count(len(record.evaluations), 'part')} simulated, and no answer yet"
        return Answer(headline, list(_cost_facts(record)))
    facts = [*scatter_facts(record, summary), *_cost_facts(record)]
    findings = [*summary.culprits(), *record.conclusion(FILE_NAME).get("findings", ())]
    design = _settings(record, summary.design)
    title = "Best design" if record.best else "Nominal design"
    return Answer(scatter_headline(record, summary), facts, design, findings, title)


def _headline(record: Record) -> str:
    if not record.evaluations:
        return "Nothing has been evaluated yet"
    if len(record.failures) == len(record.evaluations):
        return "Every evaluation failed"
    if not record.best:
        if record.goals.constraints and record.target in record.by_level:
            return "No feasible design was found"
        if record.command.searches:
            return f"There is no result at the target level, {record.target}"
        measured = (
            record.outputs or next(iter(record.by_level.values()), record.evaluations)[0].curves
        )
        return f"{count(len(record.evaluations), 'evaluation')} of {listed(measured)}"
    so_far = "" if record.finished else " so far"
    if record.has_front:
        names = listed(objective.name for objective in record.goals.objectives)
        return f"The front{so_far} has {count(len(record.front), 'design')} in {names}"
    name = record.goals.objectives[0].name
    mean = "a mean " if (record.best.seeds or 0) > 1 or record.retests else ""
    return f"The best design{so_far} has {mean}{name} = {record.quantity(name, record.value)}"


def _value_facts(record: Record) -> Iterator[Fact]:
    if not (best := record.best):
        return
    for place, objective in enumerate(record.goals.objectives):
        goal = f"{objective.goal}imised"
        if objective.goal == "target":
            goal = f"aimed at {number(objective.value)}"
        detail = f"{goal}, at level {record.target}"
        if best.seeds:
            if record.retests or best.seeds > 1:
                detail = (
                    f"mean of {count(best.seeds, 'fresh seed' if record.retests else 'repeat')}"
                )
            if best.interval and not place:
                detail += f"; 95%: {number(best.interval[0], 4)} to {number(best.interval[1], 4)}"
        label = objective.name if len(record.goals.objectives) > 1 else f"Best {objective.name}"
        yield Fact(label, record.quantity(objective.name, best.outputs[objective.name]), detail)
    if (
        (baseline := record.baseline)
        and baseline.ok
        and best.design != record.space.baseline_design
    ):
        name = record.goals.objectives[0].name
        detail = "meets the limits" if record.goals.feasible(baseline.outputs) else "breaks a limit"
        value = record.quantity(name, baseline.outputs[name])
        yield Fact(f"Baseline {name}", value, detail if record.goals.constraints else "to beat")
    for constraint in record.goals.constraints:
        ends = (("at least", constraint.min), ("at most", constraint.max))
        rule = " and ".join(f"{word} {number(end)}" for word, end in ends if end is not None)
        yield Fact(
            constraint.name,
            record.quantity(constraint.name, best.outputs[constraint.name]),
            f"must be {rule}",
        )
    if record.has_front and record.search:
        volume = record.ranking.hypervolume_history(record.search)[-1][1]
        yield Fact("Hypervolume", number(volume, 4), "of the front")


def _cost_facts(record: Record) -> Iterator[Fact]:
    detail = "target evaluations"
    if record.command.searches:
        budget = record.study.config.budget
        detail = f"of {number(budget.whole)} {detail}"
    elif record.command.propagates:
        detail = f"of {number(record.study.config.propagate.budget)} {detail}"
    elif record.command.analyses and (most := record.study.config.sensitivity.spendable):
        detail = f"of {number(most)} {detail}"
    yield Fact("Cost", number(record.cost), detail)
    at_level = Counter(evaluation.trial.level for evaluation in record.evaluations)
    parts = [f"{at_level[n]:,} at {n}" for n in record.study.levels.names if at_level[n]]
    parts += [f"{others} in other checks"] if (others := _in_other_checks(record)) else []
    failed = f"; {len(record.failures):,} of them failed" if record.failures else ""
    yield Fact("Evaluations", f"{len(record.evaluations):,}", ", ".join(parts) + failed)


def _in_other_checks(record: Record) -> int:
    return sum(e.trial.level not in record.study.levels.names for e in record.evaluations)


def _search_findings(record: Record) -> Iterator[str]:
    yield from _result_findings(record)
    if outlook := record.conclusion("surrogate.json").get("outlook"):
        yield outlook["text"]
    kernel = record.study.config.kernel.label
    yield f"The search uses {acquisition(record).label} with the {kernel} kernel."


def _result_findings(record: Record) -> Iterator[str]:
    if not record.best:
        return
    yield from against_baseline(
        record.study, record.baseline, record.best.outputs, record.best.design
    )
    if record.has_front:
        yield "The design shown is the most balanced one on the front."
    elif (initial := record.initial_best) and initial != record.baseline and not record.retests:
        objective = record.goals.objectives[0]
        before, after = initial.outputs[objective.name], record.best.outputs[objective.name]
        if objective.gain(after) > objective.gain(before):
            gain = gain_over(objective, after, before, record.study.units.get(objective.name, ""))
            yield f"It improved on the initial design's best, {number(before)}: it is {gain}."
        else:
            yield "It has not improved on the initial design's best."
    accepted = (record.run.read_json("recommendation.json") or {}).get("accepted_ranges", {})
    if met := record.study.movable_bounds(record.best.design, accepted):
        yield f"The design has {listed(met)}. Wider bounds may hold a better one."
    if _rests_on_one_field(record):
        yield "Its value is that of one random field. `mfbo verify` tries it on fresh ones."


def _design(record: Record | None) -> list[Setting]:
    return _settings(record, record.best.design) if record and record.best else []


def _settings(record: Record, design: Design) -> list[Setting]:
    space, shown = record.space, record.space.shown(design)
    rival = space.shown(space.baseline_design) if space.baseline_design else None
    settings = []
    for name in space.all_names:
        value, variable = shown[name], space.described.get(name)
        unit = "" if value is None else space.units.get(name, "")
        setting = Setting(name, f"{value_text(value)} {unit}".rstrip())
        if name in space.scatter and value is not None and record.scatter:
            setting = replace(setting, value=f"{setting.value} ({space.scatter[name]})")
        if value is None:
            setting = replace(setting, remark="inactive")
        elif name in space.formulas:
            setting = replace(setting, remark=f"= {shortened(space.formulas[name], 60)}")
        elif variable and name not in space.fixed:
            setting = _placed(setting, variable, value)
        settings.append(replace(setting, baseline=value_text(rival[name]) if rival else None))
    return settings


def _placed(setting: Setting, variable: Variable, value: Value) -> Setting:
    if variable.choices or variable.distribution:
        return replace(setting, remark=shortened(f"{'of ' * bool(variable.choices)}{variable}", 60))
    first, place, last = variable.to_unit([variable.low, value, variable.high])
    position = float(np.clip((place - first) / (last - first), 0, 1))
    return replace(setting, low=number(variable.low), high=number(variable.high), position=position)


def contest_answer(contest: Contest) -> Answer:
    runs = count(len(contest.records), "run")
    total = sum(record.cost for record in contest.records)
    facts = [Fact("Cost of all runs", number(total), f"target evaluations, in {runs}")]
    if (best := contest.best_of(contest.records)) is None:
        return Answer(f"None of {runs} has a feasible result at the target level", facts)
    source = f"{contest.label(contest.method_of(best))}, seed {best.study.config.seed}"
    score = number(contest.score(best))
    facts[:0] = [
        Fact(f"Best {contest.metric}", score, source),
        Fact("Cost of that run", number(best.cost), "target evaluations"),
    ]
    ranking = medians(contest)
    if ranking and len(scores := contest.scores(ranking[0][0])) > 1:
        detail = f"{contest.label(ranking[0][0])}, {count(len(scores), 'seed')}"
        label = "Best median" if len(contest.methods) > 1 else "Median"
        facts.insert(1, Fact(label, number(ranking[0][1]), detail))
    headline = f"The best of {runs} has {contest.metric} = {score}"
    return verified(Answer(headline, facts, _design(best), list(_contest_findings(contest))), best)


def _contest_findings(contest: Contest) -> Iterator[str]:
    for method, comparison in contest.against_first[:_MAX_FINDINGS]:
        yield comparison.describe(contest.label(method), contest.label(contest.methods[0]))
    judged = [pairing for pairing in contest.pairings if pairing.comparison.interval]
    for pairing in judged[:_MAX_FINDINGS]:
        multi, single = (m.variant for m in (pairing.multi, pairing.single))
        kernels = dict.fromkeys(m.kernel for m in (pairing.multi, pairing.single))
        prefix = f"Kernel {' against '.join(kernels)}. " if len(contest.kernels) > 1 else ""
        yield prefix + pairing.comparison.describe(multi, single)
    if len(judged) > _MAX_FINDINGS:
        yield f"The table below has all {len(contest.pairings)} comparisons."
    if lone := [p.comparison for p in contest.pairings if not p.comparison.interval]:
        ahead = sum(comparison.wins for comparison in lone)
        yield (
            f"Multi-fidelity is ahead of BO in {ahead} of {count(len(lone), 'pair')} of runs, but "
            "a difference cannot be judged from one seed. Sweep over 'seed=range(10)' to find out."
        )
        yield from _best_against_best(contest)
    kinds = {method.acq.multi_fidelity for method in contest.methods}
    if len(kinds) > 1 and not contest.pairings:
        yield "BO and multi-fidelity BO are not compared: no finished runs share a seed and budget."
    if any(map(_rests_on_one_field, contest.records)):
        yield (
            "A value that was not re-tested is that of one random field, and a longer search finds "
            "a luckier one. `mfbo retest` tries a run's design on fresh fields."
        )


def _rests_on_one_field(record: Record) -> bool:
    is_random = has_structure(record) and record.study.kind != "part"
    return is_random and bool(record.best and not (record.best.seeds or record.verification))


def _best_against_best(contest: Contest) -> Iterator[str]:
    singles, multis = (
        [score for method in side for score in contest.scores(method).values()]
        for side in zip(*((p.single, p.multi) for p in contest.pairings), strict=True)
    )
    single, multi = (
        max(side, key=lambda score: contest.sign * score) for side in (singles, multis)
    )
    budgets = {record.study.config.budget for record in contest.records}
    if len(contest.pairings) > 1 and len(singles) == len(multis) and len(budgets) == 1:
        gain = contest.sign * (multi - single)
        share = relative_change(gain, single)
        yield (
            f"Best against best, multi-fidelity has {number(multi)} and BO {number(single)}: "
            f"a gain of {f'{gain:+.3g}' if share is None else f'{share:+.1%}'}."
        )


def run_warnings(record: Record) -> list[str]:
    manifest, lines = record.run.manifest, []
    if not record.finished:
        state = _UNFINISHED.get(record.status, "is unfinished")
        reason = f": {manifest.error.rstrip('.')}" if manifest.error else ""
        lines.append(f"The run {state}{reason}. Its results are those so far.")
    if record.failures:
        ((reason, _),) = Counter(e.error or "" for e in record.failures).most_common(1)
        total = count(len(record.evaluations), "evaluation")
        lines.append(f"{len(record.failures):,} of {total} failed. Most often: {reason}")
    lines += [
        *verification_warnings(record),
        *_flatness(record),
        *density_warning(record),
        *(warnings(record.scatter) if record.scatter else ()),
        *manifest.notes,
        *cautions([], record.agreements),
        *surrogate_warnings(record),
    ]
    return list(dict.fromkeys(shortened(line, _MAX_MESSAGE) for line in lines))


def _flatness(record: Record) -> Iterator[str]:
    results = record.by_level.get(record.target, [])
    if record.command.searches and len(results) > 2:
        name = record.goals.objectives[0].name
        if not np.ptp(output_values(results, name)):
            yield (
                f"All {len(results)} results at level '{record.target}' have the same '{name}', so "
                "the search had nothing to go by. Raise the budget, or narrow the bounds."
            )


def _simulator_changed(contest: Contest) -> bool:
    """Runs that began with one design must have the same cache key for it."""
    keys: dict[str, set[str | None]] = defaultdict(set)
    for record in contest.records:
        if mark := record.run.manifest.fingerprint:
            request = repr((mark["design"], record.config["problem"].get("seed")))
            keys[request].add(mark["keys"].get(record.target))
    return any(len(found) > 1 for found in keys.values())


def contest_warnings(contest: Contest) -> list[str]:
    """Each warning once, with the runs that it concerns."""
    runs: dict[str, list[str]] = {}
    # Gravest first: only so many are shown.
    for record in sorted(contest.records, key=lambda r: (r.finished, not r.failures)):
        for line in run_warnings(record):
            runs.setdefault(line, []).append(record.run.path.name)
    lines = [
        f"{'All runs' if len(names) == len(contest.records) else 'Run ' + listed(names)}: {line}"
        for line, names in runs.items()
    ]
    if len({record.config["problem"].get("seed") for record in contest.records}) > 1:
        lines.insert(0, "The runs differ in problem.seed, which adds to the spread over seeds.")
    if _simulator_changed(contest):
        lines.insert(0, "The simulator changed between these runs, so they may not be comparable.")
    if len(lines) > _MAX_FINDINGS + 1:
        rest = count(len(lines) - _MAX_FINDINGS, "more warning")
        lines[_MAX_FINDINGS:] = [f"There are {rest}. summary.csv has each run's."]
    return lines
