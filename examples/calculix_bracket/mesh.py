"""Writes mesh.inp: a tapered plate of four-node shells. Usage: mesh.py ROOT TIP DIVISIONS"""

import sys
from pathlib import Path

LENGTH = 300.0  # mm


def mesh(root: float, tip: float, rows: int) -> list[str]:
    """`rows` of elements over the height, an even number, and three times as many along it."""
    columns = 3 * rows

    def node(column: int, row: int) -> int:
        return column * (rows + 1) + row + 1

    lines = ["*NODE"]
    for i in range(columns + 1):
        height = root + (tip - root) * i / columns
        for j in range(rows + 1):
            x, y = LENGTH * i / columns, height * (j / rows - 0.5)
            lines.append(f"{node(i, j)}, {x:.10g}, {y:.10g}, 0")
    lines.append("*ELEMENT, TYPE=S4, ELSET=PLATE")
    for i in range(columns):
        for j in range(rows):
            corners = node(i, j), node(i + 1, j), node(i + 1, j + 1), node(i, j + 1)
            lines.append(f"{i * rows + j + 1}, {', '.join(map(str, corners))}")
    lines += ["*NSET, NSET=WALL", *(str(node(0, j)) for j in range(rows + 1))]
    return [*lines, "*NSET, NSET=TIP", str(node(columns, rows // 2))]


if __name__ == "__main__":
    root, tip, divisions = sys.argv[1:]
    Path("mesh.inp").write_text("\n".join(mesh(float(root), float(tip), int(divisions))) + "\n")
