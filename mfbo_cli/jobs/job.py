"""What every stage is given, and the evaluation that most of them do."""

import pickle
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mfbo_cli import display
from mfbo_cli.config.study import Study
from mfbo_cli.design.cases import in_every_case
from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.errors import EvaluationError, InputError
from mfbo_cli.evaluation.cache import Cache, result_key
from mfbo_cli.evaluation.driver import Driver
from mfbo_cli.evaluation.executor import InlineExecutor
from mfbo_cli.evaluation.journal import Entry
from mfbo_cli.jobs import steering
from mfbo_cli.jobs.executors import check_executor, make_executor
from mfbo_cli.jobs.fingerprints import fingerprint, unchanged_levels
from mfbo_cli.jobs.progress import Progress
from mfbo_cli.problems.base import Outcome, Request
from mfbo_cli.problems.specimen import Specimen
from mfbo_cli.processes.readings import Reading
from mfbo_cli.runs.folder import Run, check_free
from mfbo_cli.runs.results import write_evaluations

# Between two looks for requests, where a look would take longer than an evaluation.
_REQUEST_SECONDS = 0.2
_STEERED = (
    "The run has designs or results from `mfbo steer`, so its command alone will not repeat it."
)


@dataclass
class Job:
    """`cores` is this job's share of the machine. `study` is replaced when the run is steered.

    The rest is of one command, and no part of the run: the `answers` given to `mfbo tell`, the
    variables that `mfbo ask` has `held`, and whether `mfbo report` `watches`.
    """

    study: Study
    run: Run
    cores: int
    answers: Path | None = None
    held: Mapping[str, Any] = field(default_factory=dict)
    watches: bool = False

    @property
    def needed_outputs(self) -> tuple[str, ...]:
        """What another run's result must have to serve this one. An older release gave fewer."""
        study, is_analysis = self.study, self.run.manifest.command.analyses
        analysed = (study.config.sensitivity.outputs or ()) if is_analysis else ()
        declared = [n for n in in_every_case(analysed, study.cases) if n in study.declared_outputs]
        return (*study.simulated_outputs, *declared)

    @property
    def overlaps(self) -> bool:
        """Whether a search proposes while other trials run."""
        config = self.study.config
        return config.workers != 1 and (config.workers != "auto" or config.executor != "local")

    def take_requests(self, with_entries: bool = True) -> list[Entry]:
        """Do as `mfbo steer` has asked, and give the entries that this adds to the journal."""
        if steering.take_settings(self.run):
            self.study = steering.steered(self.study, self.run)
        may_add = with_entries and self.run.journal.started
        entries = steering.take_entries(self.study, self.run) if may_add else []
        if entries and _STEERED not in self.run.manifest.notes:
            self.note(_STEERED)
        return entries

    def note(self, message: str) -> None:
        """Tell the user something that the report should repeat."""
        if message not in self.run.manifest.notes:
            self.run.manifest.notes.append(message)
            self.run.save()
        display.warn(message)

    def restate(self, outdated: Collection[str], notes: Iterable[str]) -> None:
        """Note `notes` in place of those that an earlier end of the run gave."""
        self.run.manifest.notes[:] = [n for n in self.run.manifest.notes if n not in outdated]
        for note in notes:
            self.note(note)

    def note_reading(self, reading: Reading) -> None:
        """Keep the files that the run's results came from, and say if they cannot be shared."""
        manifest = self.run.manifest
        joined = Reading(**manifest.reading or {}).joined(reading)
        if vars(joined) != manifest.reading:
            manifest.reading = vars(joined)
            self.run.save()
        if joined.doubt and joined.doubt not in manifest.notes:
            self.note(joined.doubt)

    def start(self, entries: Sequence[Entry]) -> None:
        """Journal the run's plan, with a fingerprint of the simulator that it is for."""
        self.run.manifest.fingerprint = fingerprint(self.study, entries[0].trial.design)
        self.run.save()
        self.run.journal.start(entries)
        self._note_twin_cases(entries[0].trial.design)

    def _note_twin_cases(self, design: Design) -> None:
        first_with: dict[str, str | None] = {}
        for level in self.study.levels.target.in_cases(self.study.simulated_cases):
            key = result_key(self.study.problem, Request(design, level))
            if (twin := first_with.setdefault(key, level.case)) != level.case:
                self.note(
                    f"The cases '{twin}' and '{level.case}' are the same simulation. Give them "
                    "settings that differ, or let the simulator ask for `case`."
                )

    def write_evaluations(self) -> None:
        study, entries = self.study, self.run.journal.entries
        outputs = [*study.declared_outputs, *study.goals.derived, *study.goals.outputs]
        write_evaluations(self.run.path / "evaluations.csv", study.space, entries, outputs)

    @contextmanager
    def evaluating(self, total_cost: float) -> Iterator[Driver]:
        """A driver with its workers and a progress line. `evaluations.csv` is kept up to date.

        The driver obeys `mfbo steer`, and raises `Stopped` after `mfbo stop`.
        """
        study, problem, look_at = self.study, self.study.problem, 0.0
        if study.has_one_body and isinstance(problem, Specimen):
            problem = problem.filming(study.levels.target)
        films = problem is not study.problem
        progress = Progress(study, self.run, total_cost, self.write_evaluations, films)

        def steer() -> None:
            nonlocal look_at
            if not problem.instant or time.monotonic() > look_at:
                look_at = time.monotonic() + _REQUEST_SECONDS
                self._obey(driver, progress)

        def on_poll(out: Collection[Entry]) -> None:
            if progress.is_due:
                progress.on_poll(out, driver.executor.describe(), driver.licences.lacking)

        driver = Driver(
            problem,
            study.levels,
            study.simulated_outputs,
            self.run.journal,
            make_executor(self.study, self.run, self.cores),
            Cache(cache_folder(study) or self.run.path / ".cache", self.needed_outputs, problem),
            self.run.manifest.id,
            on_result=progress.on_result,
            complete=study.completed,
            on_loss=progress.on_loss,
            on_poll=on_poll,
            on_reading=self.note_reading,
            cases=study.simulated_cases,
            steer=steer,
            stop_file=self.run.requests.stop_file,
            on_wait=progress.on_wait,
            licence_wait=study.config.licence_wait,
        )
        try:
            with progress.shown():
                yield driver
        except BaseException:
            driver.close()
            with suppress(OSError):
                self.write_evaluations()
            raise
        driver.close()
        self.write_evaluations()
        display.say(progress.summary)

    def _obey(self, driver: Driver, progress: Progress) -> None:
        """Pass the run's requests, and the limits that it now has, on to the driver."""
        if stop := self.run.requests.stop:
            if stop == "now" and self.run.requests.claim_interrupt():
                raise KeyboardInterrupt
            if not driver.is_halted:
                display.say("Asked to stop: nothing more starts, and what is running may finish.")
            driver.halt()
        workers, command = self.study.config.workers, self.run.manifest.command
        # A search that has come to its re-test finishes that, and then goes on as if resumed.
        is_over = command.searches and self.run.journal.entries[-1].retest
        entries = self.take_requests(with_entries=not is_over)
        driver.line_up([entry for entry in entries if entry.evaluation is None])
        driver.licences.limits = self.study.config.workers_per_level
        if self.study.config.workers != workers:
            driver.overlap = self.overlaps
            self._resize(driver)
        planned = progress.total + sum(entry.trial.cost for entry in entries)
        progress.total = steering.budget_of(self.study, command) or planned
        progress.on_given([entry.evaluation for entry in entries if entry.evaluation])

    def _resize(self, driver: Driver) -> None:
        if not isinstance(driver.executor, InlineExecutor):
            workers = self.study.config.workers
            driver.executor.resize(None if workers == "auto" else workers)
        elif not self.study.problem.instant:
            try:
                pickle.dumps(self.study.problem)
            except InputError as error:
                self.note(f"The run keeps to one worker. {error}")
            else:
                driver.executor = make_executor(self.study, self.run, self.cores)


def cache_folder(study: Study) -> Path | None:
    return Path(study.config.cache) if isinstance(study.config.cache, str) else None


def check_can_evaluate(study: Study) -> None:
    """Refuse up front what would stop the first evaluation."""
    if study.kind == "manual":
        raise InputError(
            "problem.kind is manual, so mfbo cannot evaluate it. Optimise it with `mfbo ask` and "
            "`mfbo tell`, or give results to `mfbo sensitivity` with data=FILE."
        )
    check_executor(study)
    if not study.problem.instant and (cache := cache_folder(study)):
        try:
            check_free(cache / "v")
        except InputError:
            raise InputError(
                f"cache: {cache} is not a writable folder. Choose another, or cache=false."
            ) from None


def take_known_results(job: Job, entries: Sequence[Entry], earlier: Run | None) -> None:
    """Give `entries` the results, and the curves, that an earlier run of the same simulator has."""
    if earlier is None or (earlier.manifest.reading or {}).get("doubt"):
        return
    study, levels = job.study, unchanged_levels(job.study, earlier)

    def key(trial: Trial) -> object:
        return study.space.key(trial.design), trial.level, trial.seed

    known = {
        key(theirs.trial): result
        for theirs in earlier.journal.entries
        if (result := theirs.evaluation) and result.ok and theirs.trial.level in levels
        if all(map(result.has, job.needed_outputs))
        if set(study.space.all_names) <= set(theirs.trial.design)
    }
    for entry in entries:
        if key(entry.trial) in known:
            result = known[key(entry.trial)]
            with suppress(EvaluationError):
                outcome = Outcome(result.outputs, result.curves)
                outputs = study.problem.reviewed(outcome, job.needed_outputs).outputs
                entry.evaluation = study.completed(
                    replace(result, trial=entry.trial, outputs=outputs)
                )
    if known and earlier.manifest.reading:
        job.note_reading(Reading(**earlier.manifest.reading))
