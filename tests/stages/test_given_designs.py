"""No command passes over a design that it is given."""

import pytest


def test_export_writes_the_design_that_is_given(mfbo):
    stl = ("export.formats=[stl]", "export.surface_resolution=16", "problem.scheme=original")
    (row,) = mfbo("export", "design={theta1:45,theta2:30,theta3:15}", *stl).rows("samples.csv")
    assert [float(row[f"theta{axis}"]) for axis in (1, 2, 3)] == [45, 30, 15]


@pytest.mark.parametrize("command", ["export", "verify"])
def test_a_command_for_one_design_refuses_a_table(mfbo, command):
    assert "Give design={...}" in mfbo(command, "designs=designs.csv", status=2).err
