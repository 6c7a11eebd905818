import os


def evaluate(alloy, sheet, outer, inner, ribs, mesh):
    with open(os.environ["CALLS_LOG"], "a") as log:
        log.write(f"{alloy} {sheet} {outer} {inner} {ribs} {mesh}\n")
    if outer > 57:
        raise ValueError("too wide")
    strength, density = {"steel": (3.0, 7.8), "aluminium": (1.4, 2.7)}[alloy]
    area = sheet * (outer + inner) + 4 * ribs
    return {"energy": strength * area * (outer - inner) ** 0.5 * (1 + 1 / mesh), "mass": density * area}
