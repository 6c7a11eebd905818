def evaluate(a, b, c):
    return {"y": 5.0}
