def f(m, x):
    return {"y": x - 1e-6 * (m != "zz")}
