def evaluate(x):
    return {"y": 9 - 8.2 * (x - 0.7) ** 2}
