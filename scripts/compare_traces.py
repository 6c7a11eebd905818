"""Check that a change leaves every proposal as it was, in seeded searches that reach each rule.

    python scripts/compare_traces.py --against OTHER_PYTHON [NAME ...]

Round-off differs between processors, so the other version runs here too. Its traces are kept in
--pinned, and are not made again. The exit status is 1 if any trace differs.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import mfbo_cli


def wells(x: float, z: float, tilt: float = 0.0) -> dict[str, float]:
    ripples = math.cos(19 * x) + math.cos(17 * z)
    return {"y": (x - 0.4) ** 2 + (z - 0.7) ** 2 - 0.05 * ripples + tilt * x}


def unrelated(x: float, z: float, tilt: float) -> dict[str, float]:
    return {"y": math.sin(40 * x * z)} if tilt else wells(x, z)


def diverging(x: float, z: float, tilt: float) -> dict[str, float]:
    is_wild = zlib.crc32(f"{x:.6f} {z:.6f} {tilt}".encode()) % 12 == 0
    return {"y": (2 + wells(x, z, tilt)["y"]) * (10 if is_wild else 1)}


def mixed(x: float, z: float, alloy: str, tilt: float) -> dict[str, float]:
    if x + z > 1.6:
        raise ValueError("no mesh")
    y = math.exp(8 * wells(x, z, tilt)["y"]) + "abc".index(alloy)
    return {"y": y, "stress": 1 / (0.1 + x), "mass": x + z}


def noisy(x: float, z: float, tilt: float, seed: int = 0) -> dict[str, float]:
    return {"y": wells(x, z, tilt)["y"] + zlib.crc32(str(seed).encode()) / 2**35}


def decay(x: float, z: float, tilt: float) -> dict[str, list[float]]:
    times = [step / 4 for step in range(12)]
    return {"t": times, "u": [(1 + x) * math.exp(-(0.2 + z) * t) + tilt * t / 9 for t in times]}


def beam(x: float, z: float, tilt: float) -> dict[str, float]:
    return {"y": x + z, "stress": (1 + tilt) / ((0.5 + x) * (0.5 + z) ** 2)}


_SQUARE = {"x": (0, 1), "z": (0, 1)}
_OWN = {
    "variables": _SQUARE,
    "levels": {"low": {"cost": 0.2, "tilt": 0.2}, "high": {"cost": 1, "tilt": 0}},
    "objective": {"name": "y", "goal": "min"},
}
_MIXED = _OWN | {"study": mixed, "variables": _SQUARE | {"alloy": ["a", "b", "c"]}}
_PAPER = {"problem": "currin", "budget": {"initial": 4, "optimize": 3}}
_DECAY = _OWN | {"study": decay, "budget": {"total": 8}}
_MEASURED = [[t / 4, 1.4 * math.exp(-t / 6) + 0.004 * math.sin(t * t)] for t in range(12)]
_SCATTER = _OWN | {
    "study": beam,
    "variables": {name: {"low": 0, "high": 1, "scatter": {"std": 0.03}} for name in _SQUARE},
    "constraints": [{"name": "stress", "max": 1, "reliability": 0.99}],
}
_ANSWERS = ("calibration.csv", "statistics.csv", "reliability.csv", "indices.csv")
SEARCHES: dict[str, dict[str, Any]] = {
    "smooth": {"problem": "branin", "budget": {"total": 9}},
    "stalling": _OWN | {"study": wells, "budget": {"total": 16, "tolerance": 0.05}},
    "fallback": _OWN | {"study": unrelated, "budget": {"total": 16}},
    "outliers": _OWN | {"study": diverging, "budget": {"total": 9}},
    "mixed": _MIXED | {"constraints": [{"name": "stress", "max": 2}], "budget": {"total": 8}},
    "front": _MIXED
    | {"objective": [_OWN["objective"], {"name": "mass", "goal": "min"}], "budget": {"total": 6}},
    "robust": _OWN
    | {
        "study": noisy,
        "robust": {"enabled": True, "finalists": 2, "seeds": 2},
        "budget": {"total": 11},
    },
    "composite": _DECAY | {"derived": {"y": "max(abs(u - 0.8 + t / 5))"}},
    "calibration": _DECAY
    | {
        "call": "calibrate",
        "objective": None,
        "measurements": [{"x": "t", "y": "u", "points": _MEASURED}],
    },
    "reliable": _SCATTER | {"budget": {"total": 14}},
    "propagation": _SCATTER | {"call": "propagate", "budget": 14},
    **{
        f"{name}-{surrogate}": _PAPER | {"surrogate": surrogate, "acq": name}
        for name in ("logei", "ucb", "vf_logei", "vf_ucb")
        for surrogate in ("multitask", "paper")
    },
    **{
        f"{name}-printed": _PAPER
        | {"surrogate": "paper", "acq": {"name": name, "form": "printed", "incumbent": "observed"}}
        for name in ("vf_logei", "vf_ucb")
    },
}


def trace(name: str) -> list[Any]:
    with tempfile.TemporaryDirectory() as folder:
        common: dict[str, Any] = {"seed": 1, "workers": 1, "cache": False, "quiet": True}
        settings = {key: value for key, value in SEARCHES[name].items() if value is not None}
        call = getattr(mfbo_cli, settings.pop("call", "optimize"))
        result = call(**settings, **common, folder=Path(folder, "run"))
        trials = result.evaluations.drop(columns="seconds").to_csv().splitlines()[1:]
        answers = (
            file.read_text() for file in map(result.folder.joinpath, _ANSWERS) if file.exists()
        )
        return [*trials, [*(result.design or {}).values(), *answers]]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"of {', '.join(SEARCHES)}; all by default")
    parser.add_argument("--against", help="the Python of another mfbo; without it, only pin ours")
    parser.add_argument("--pinned", type=Path, default=Path("outputs/traces.json"))
    given = parser.parse_args()
    if not given.against:
        given.pinned.parent.mkdir(parents=True, exist_ok=True)
        given.pinned.write_text(json.dumps({name: trace(name) for name in SEARCHES}))
        return 0
    if not given.pinned.exists():
        subprocess.run([given.against, __file__, "--pinned", given.pinned], check=True)
    pinned, status = json.loads(given.pinned.read_text()), 0
    for name in given.names or SEARCHES:
        ours, theirs = trace(name), pinned[name]
        same = next((i for i, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b), None)
        verdict = f"the same {len(ours) - 1} trials" if ours == theirs else f"differs at {same}"
        print(f"{name}: {verdict}", flush=True)
        status |= ours != theirs
    return status


if __name__ == "__main__":
    sys.exit(main())
