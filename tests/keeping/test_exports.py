import numpy as np
import pytest
import trimesh


@pytest.mark.slow
def test_the_plates_of_an_abaqus_deck_cover_a_wide_pad(mfbo):
    trimesh.creation.box([100, 60, 20]).export("pad.stl")
    pad = ("problem=part", "problem.path=pad.stl", "export.level=low", "export.formats=[abaqus]")
    deck = (mfbo("export", *pad, "design={offset:0}").folder / "abaqus.inp").read_text()
    plates = [block.partition("*")[0] for block in deck.split("*NODE\n")[1:]]
    assert len(plates) == 2
    for plate in plates:
        corners = np.loadtxt(plate.splitlines(), delimiter=",")[:, 1:3]
        assert (corners.min(axis=0) < [-50, -30]).all() and (corners.max(axis=0) > [150, 90]).all()


def test_a_design_to_export_is_filled_in_as_any_other(mfbo):
    small = ("problem.wave_number=4", "export.formats=[stl]", "export.surface_resolution=20")
    small += ("space.variables.theta2.low=20", "space.variables.theta2.high=40")
    for key in ("export.design", "design"):
        (row,) = mfbo("export", *small, f"{key}={{theta1:45}}").rows("samples.csv")
        assert (float(row["theta1"]), float(row["theta2"])) == (45, 30)
