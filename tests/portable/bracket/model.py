import math

STIFFNESS = {"steel": 2.1, "</script>'''\"\"\" \\N": 0.7, "µ\nimport os": 1.2}


def evaluate(alloy, ribs, sheet, load, angle, mesh, **rest):
    stiffness = STIFFNESS[alloy] * rest["wall [mm]"] ** 0.5 * (1 + 0.1 * ribs) * (1 + sheet / 10)
    travel = [step / 8 for step in range(9)]
    return {
        "stress": load * (1 + math.sin(angle + sheet)) / stiffness * (1 - 0.5 / mesh),
        "<b>sag</b>": math.exp(-stiffness) * (1 + angle),
        "travel": travel,
        "force": [stiffness * math.tanh((2 + angle) * x) for x in travel],
    }
