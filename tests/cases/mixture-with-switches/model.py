def evaluate(a, b, c, d, **switches):
    return {"y": 3 * a + 2 * b + c + 2.5 * d + 6 * b * d}
