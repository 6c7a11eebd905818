def evaluate(x):
    return {"y": 9.3 - 25 * (x - 0.7) ** 2}
