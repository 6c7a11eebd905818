"""A problem and an acquisition of one's own. Neither imports anything from mfbo."""

import math


class Cantilever:
    """The mass of a steel beam plus a penalty on its tip deflection, in mm, N and kg."""

    outputs = ("penalised_mass", "deflection")

    def __init__(self, length, load=500.0):
        self.length, self.load = length, load

    def __call__(self, height, taper, segments):
        step = self.length / segments
        mass = deflection = 0.0
        # The unit-load integral by the midpoint rule, so that few segments give a rough answer.
        for index in range(segments):
            along = (index + 0.5) * step
            depth = height * (1 - taper * along / self.length)
            stiffness = 210_000 * 20 * depth**3 / 12
            deflection += self.load * (self.length - along) ** 2 / stiffness * step
            mass += 7.85e-6 * 20 * depth * step
        return {"penalised_mass": mass + 0.5 * math.sqrt(deflection), "deflection": deflection}


class Optimism:
    """An upper confidence bound, weighed by what each level would reveal for its cost."""

    uses_levels = True

    def __init__(self, width=2.0):
        self.width = width

    def score(self, points, context):
        mean, std, _, information = context.posterior.predict(points)  # (design, level, output)
        hope = (mean + self.width * std)[:, -1:, 0] - context.best
        return hope.exp() * information[..., 0] / context.costs  # (design, level)
