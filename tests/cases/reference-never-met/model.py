def evaluate(x):
    return {"mass": x, "sag": 1 - x**0.5}
