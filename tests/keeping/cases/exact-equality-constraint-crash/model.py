def f(x, z):
    return {"y": x * z}
