import os


def evaluate(a, b, mesh):
    with open(os.environ["CALLS_LOG"], "a") as log:  # noqa: PTH123
        log.write(f"{a} {b} {mesh}\n")
    if a > 0.85:
        raise ValueError("too wide")
    return {"y": (a - 0.3) ** 2 + (b - 0.6) ** 2 + 0.2 * a / mesh, "trace": [a, b]}
