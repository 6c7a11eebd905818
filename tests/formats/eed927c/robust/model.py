import os


def evaluate(a, load, mesh):
    with open(os.environ["CALLS_LOG"], "a") as log:
        log.write(f"{a} {load} {mesh}\n")
    return {"y": (a - 0.3 * load) ** 2 + 0.2 * a / mesh}
