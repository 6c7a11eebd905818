"""An example simulator: a tapered steel cantilever with a load at its tip.

Usage: solve.py ROOT_HEIGHT TIP_HEIGHT SEGMENTS. More segments give a more exact deflection.
"""

import json
import sys

LENGTH, WIDTH = 1000.0, 20.0  # mm
LOAD = 500.0  # N
MODULUS = 210_000.0  # MPa
DENSITY = 7.85e-6  # kg/mm³


def solve(root: float, tip: float, segments: int) -> dict[str, float]:
    step = LENGTH / segments
    deflection = 0.0
    for index in range(segments):
        from_tip = (index + 0.5) * step
        height = tip + (root - tip) * from_tip / LENGTH
        deflection += LOAD * from_tip**2 / (MODULUS * WIDTH * height**3 / 12) * step
    return {"deflection": deflection, "mass": DENSITY * LENGTH * WIDTH * (root + tip) / 2}


if __name__ == "__main__":
    print(json.dumps(solve(float(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]))))
