"""The commands, and their help. Nothing heavy may be imported here."""

from dataclasses import dataclass

_STUDY_USAGE = "[STUDY.yaml] [key=value ...] [-m]"


@dataclass(frozen=True)
class Command:
    """One that `inherits` takes its problem, and `also_inherits`, from the run it is given."""

    name: str
    summary: str
    writes: str
    examples: tuple[tuple[str, str], ...]
    usage: str = _STUDY_USAGE
    takes_folders: bool = False
    inherits: bool = False
    needs_problem: bool = True
    also_inherits: tuple[str, ...] = ()
    takes_sweeps: bool = False
    takes_answers: bool = False
    takes_designs: bool = False
    """It evaluates whatever designs it is given, so `mfbo steer` may add some."""
    is_manual: bool = False
    has_config: bool = True
    watches: bool = False
    is_reported: bool = False
    """Its runs have a report, and a bare `mfbo report` may take one."""
    takes_long: bool = False
    """It says at the start what it does and where it writes."""
    only_draws: bool = False
    analyses: bool = False
    """It estimates sensitivity indices."""
    searches: bool = False
    """It proposes trials within a budget, and recommends a design."""
    predicts: bool = False
    rehearses: bool = False
    """It tries what a search would do."""
    retests: bool = False
    """It evaluates another run's best designs on fresh seeds."""
    verifies: bool = False
    """It puts one design to checks."""
    calibrates: bool = False
    """Its objective is the misfit, whatever the study's own is."""
    propagates: bool = False
    """It evaluates made parts of one design, which do not compete with each other."""

    @property
    def needs_variables(self) -> bool:
        return self.searches or self.analyses or self.predicts

    @property
    def stage(self) -> str:
        """What its runs are called. Asking and telling are an optimisation done by hand."""
        return "optimize" if self.is_manual else self.name


_ALL = (
    Command(
        "sample",
        "Draw designs.",
        "samples.csv",
        (
            ("sampler=lhs sampler.n=50", "50 designs of a Latin hypercube"),
            ("space=rho_theta sampler.n=64", "64 Saltelli blocks over density and angles"),
        ),
        is_reported=True,
        only_draws=True,
    ),
    Command(
        "simulate",
        "Evaluate designs at the chosen levels.",
        "samples.csv, evaluations.csv",
        (
            ("levels=low sampler=sobol sampler.n=8", "eight cheap evaluations"),
            ("designs=designs.xlsx", "your own designs, at every level"),
            ("input=DIR", "the designs of an earlier run"),
        ),
        takes_designs=True,
        is_reported=True,
        takes_long=True,
    ),
    Command(
        "sensitivity",
        "Find which variables matter, by Sobol' indices per level.",
        "indices.csv, convergence.csv, sensitivity.json, evaluations.csv",
        (
            ("sensitivity.budget=60", "by the best method for the cost of 60 target evaluations"),
            ("problem=ishigami sampler.n=1024", "a test function, in seconds"),
            ("sampler.n=64 sensitivity.n.high=16", "fewer blocks at the costly level"),
            ("study.yaml data=results.csv sensitivity.method=surrogate", "from any results"),
        ),
        is_reported=True,
        takes_long=True,
        analyses=True,
    ),
    Command(
        "optimize",
        "Find the best design, by Bayesian optimisation on one level or several.",
        "evaluations.csv, recommendation.json, surrogate.json; pareto.csv for several objectives",
        (
            ("kernel=rbf acq=vf_logei", "the spinodoid, by the paper's best method"),
            ("study.yaml workers=8", "your simulator, eight evaluations at a time"),
            ("-m acq=logei,auto seed=0,1,2", "a sweep, for `mfbo report` to compare"),
            ("resume=DIR budget.optimize=40", "continue a run, with a larger budget"),
        ),
        is_reported=True,
        takes_long=True,
        searches=True,
    ),
    Command(
        "report",
        "Make figures and tables of a run, a sweep or several.",
        "report.html, figures/, summary.csv",
        (
            ("", "the newest run or sweep in outputs/"),
            ("DIR1 DIR2", "these, compared"),
            ("DIR --watch", "keep the page up to date until the run ends"),
        ),
        usage="[DIR ...] [input=DIR] [--watch]",
        watches=True,
        takes_folders=True,
        needs_problem=False,
    ),
    Command(
        "init",
        "Write a commented study file that runs.",
        "study.yaml, solve.py",
        (("my-study", "in a new folder"),),
        usage="[DIR]",
        has_config=False,
    ),
    Command(
        "check",
        "Validate a study, try one cheap evaluation and estimate the cost.",
        "evaluations.csv, and the evaluation's own files",
        (("study.yaml", "before you spend a day on it"),),
        rehearses=True,
    ),
    Command(
        "status",
        "List runs and their progress.",
        "nothing",
        (
            ("", "all in outputs/"),
            ("DIR", "one run in detail, or all in another folder"),
            ("DIR --watch", "keep the screen up to date until the run ends"),
        ),
        usage="[DIR ...] [--watch]",
        has_config=False,
        watches=True,
    ),
    Command(
        "steer",
        "Give a live or a stopped run designs, results, another budget or other workers.",
        "a request in the run's folder",
        (
            ("DIR 'design={width:2,height:7}'", "try this next, at the target level"),
            ("DIR designs=ideas.csv levels=coarse", "try these next, at a cheap level"),
            ("DIR data=lab.csv", "add results, at no cost"),
            ("DIR budget.total=60 workers=4", "go on for longer, four at a time"),
        ),
        usage="DIR key=value ...",
        has_config=False,
    ),
    Command(
        "stop",
        "Stop a run or a sweep once its running evaluations have finished.",
        "a request in the run's folder",
        (
            ("DIR", "start nothing more; resume=DIR goes on later"),
            ("DIR --wait", "the same, and return when it has stopped"),
            ("DIR --now", "end the running evaluations too, as Ctrl-C does"),
        ),
        usage="DIR ... [--now] [--wait]",
        has_config=False,
    ),
    Command(
        "ask",
        "Get the next designs of a manual study.",
        "pending.csv, and at the end what `optimize` writes",
        (
            ("study.yaml", "start a run"),
            ("DIR workers=4", "continue it, four designs at a time"),
            ("DIR 'design={oven:50}'", "hold a variable, for this batch alone"),
        ),
        usage="STUDY.yaml | DIR [key=value ...]",
        takes_folders=True,
        is_manual=True,
        searches=True,
    ),
    Command(
        "tell",
        "Record the results of a manual study.",
        "evaluations.csv",
        (("DIR", "from the run's pending.csv"), ("DIR lab.xlsx", "from a table with an id column")),
        usage="DIR [TABLE]",
        takes_folders=True,
        is_manual=True,
        searches=True,
        takes_answers=True,
    ),
    Command(
        "retest",
        "Evaluate a run's best designs on fresh seeds.",
        "retest.csv, recommendation.json, evaluations.csv",
        (
            ("DIR robust.finalists=3 robust.seeds=10", "three designs, on ten seeds each"),
            ("SWEEP robust.finalists=1", "each job's winner, for `mfbo report` to compare"),
        ),
        usage="[DIR ...] [key=value ...]",
        takes_folders=True,
        inherits=True,
        takes_sweeps=True,
        is_reported=True,
        retests=True,
    ),
    Command(
        "calibrate",
        "Fit the variables to measured curves and numbers, with their uncertainty.",
        "calibration.csv, correlation.csv, fit.csv, recommendation.json, evaluations.csv",
        (
            ("study.yaml budget.total=25", "to the study's `measurements`"),
            (
                "study.yaml data=DIR budget.total=0",
                "to changed ones, from an earlier run's results",
            ),
        ),
        is_reported=True,
        takes_long=True,
        searches=True,
        calibrates=True,
    ),
    Command(
        "propagate",
        "Find how a design's made parts scatter, and how often they break each limit.",
        "statistics.csv, reliability.csv, indices.csv, scatter.json, evaluations.csv",
        (
            ("DIR", "a run's recommendation, under the study's scatter"),
            ("DIR 'space.variables.wall.scatter={std:3%}'", "with a scatter that the study lacks"),
            ("study.yaml 'design={wall:2}' propagate.budget=80", "a design of your own"),
        ),
        usage="[DIR ...] [STUDY.yaml] [design={...}] [key=value ...]",
        takes_folders=True,
        inherits=True,
        also_inherits=("propagate",),
        takes_sweeps=True,
        is_reported=True,
        takes_long=True,
        propagates=True,
    ),
    Command(
        "verify",
        "Check a crush run's winner on finer meshes, fresh fields, a slow test and standard cores.",
        "verification.json, evaluations.csv",
        (
            ("DIR", "a run's recommendation, or that of each job of a sweep"),
            ("problem=gyroid 'design={cells:2}' verify.fields=0", "a design of your own"),
        ),
        usage="[DIR ...] [key=value ...]",
        takes_folders=True,
        inherits=True,
        also_inherits=("verify",),
        takes_sweeps=True,
        is_reported=True,
        verifies=True,
    ),
    Command(
        "predict",
        "Predict outputs at the target level from a run's results, with no simulation.",
        "predictions.csv, predicted_curves.csv",
        (
            ("DIR designs=designs.csv", "each design of a table, with 95% intervals"),
            ("DIR 'design={width:2,alloy:steel}'", "the run's best design, with these changes"),
        ),
        usage="[DIR] [designs=FILE | design={...}] [key=value ...]",
        takes_folders=True,
        inherits=True,
        needs_problem=False,
        predicts=True,
        also_inherits=("kernel", "surrogate", "acq", "seed"),
    ),
    Command(
        "export",
        "Write a run's surrogate as one NumPy file, or a crush design as STL, frames and decks.",
        "surrogate.py; or an STL file, VTU frames, and decks for CalculiX and Abaqus",
        (
            ("DIR 'export.formats=[surrogate]'", "the surrogate of any run"),
            ("DIR", "a crush run's recommendation"),
            ("'export.design={theta1:45,theta2:45,theta3:5}'", "a design of your own"),
        ),
        usage="[DIR] [key=value ...]",
        takes_folders=True,
        inherits=True,
        needs_problem=False,
        also_inherits=("kernel", "surrogate", "acq"),
    ),
)
COMMANDS = {command.name: command for command in _ALL}


def command_of(stage: str) -> Command:
    """The one that makes runs of this stage. A later release's has no traits."""
    return COMMANDS.get(stage) or Command(stage, "", "", ())


_COMMON = """\
Any stage takes:
  seed=N  workers=N  cache=DIR|false  input=DIR  resume=DIR  hydra.run.dir=DIR
  -m, --multirun     sweep over comma-separated values
  --cfg job          show every key and its value, and run nothing
  --hydra-help       Hydra's other flags
"""


def general_help() -> str:
    commands = "\n".join(f"  {c.name:<12} {c.summary}" for c in _ALL)
    return f"""\
mfbo finds the best design for the least compute, from a slow simulator and a cheaper one.

Usage: mfbo COMMAND {_STUDY_USAGE}

{commands}

{_COMMON}
`mfbo COMMAND --help` gives examples, and `mfbo --version` the version.
Tab completion: eval "$(mfbo --shell-completion install=bash)"   (or zsh, fish)"""


def command_help(command: Command, groups: dict[str, list[str]]) -> str:
    lines = [command.summary, "", f"Usage: mfbo {command.name} {command.usage}"]
    lines += [f"Writes: {command.writes}", "", "Examples:"]
    for arguments, effect in command.examples:
        lines += [f"  # {effect}", f"  mfbo {command.name} {arguments}".rstrip()]
    if command.usage == _STUDY_USAGE:
        lines += ["", "Config groups:"]
        lines += [f"  {group}: {', '.join(options)}" for group, options in groups.items()]
        lines += ["", _COMMON.rstrip()]
    return "\n".join(lines)
