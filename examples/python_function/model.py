"""How far a ball flies through air, by explicit time steps. Units: m, s, kg, degrees."""

import math

GRAVITY = 9.81
ENERGY = 60.0  # J, that of the throw
DRAG = 0.5 * 1.2 * 0.47 * math.pi * 0.035**2  # ½ ρ C A for a sphere of 70 mm, in kg/m


def throw(angle: float, mass: float, time_step: float, drag: float = DRAG) -> dict[str, float]:
    speed = math.sqrt(2 * ENERGY / mass)
    u, v = speed * math.cos(math.radians(angle)), speed * math.sin(math.radians(angle))
    x = y = height = 0.0
    while True:
        slowing = 1 + time_step * drag * math.hypot(u, v) / mass
        u, v = u / slowing, (v - time_step * GRAVITY) / slowing
        if y + v * time_step < 0:
            return {"distance": x - u * y / v, "height": height}
        x, y = x + u * time_step, y + v * time_step
        height = max(height, y)
