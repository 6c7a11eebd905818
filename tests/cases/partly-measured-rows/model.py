def evaluate(x):
    return {"strength": 10 - 20 * (x - 0.8) ** 2, "life": 5 - 4 * (x - 0.6) ** 2}
