"""`material.test`: a coupon's constants, in place of those that the material had."""

from pathlib import Path
from typing import Any

from mfbo_cli.config.groups import group_options
from mfbo_cli.config.parse import parse, plain
from mfbo_cli.crush.coupon import Coupon
from mfbo_cli.crush.settings import builtin_material

_OF_ANOTHER_MATERIAL = ("name", "shear_modulus", "hill_ratios")


def with_coupon_read(config: dict[str, Any]) -> dict[str, Any]:
    """The config with those constants written out, so that it needs the file no more."""
    material = config.get("material")
    if not isinstance(material, dict) or (test := material.get("test")) is None:
        return config
    coupon = parse(Coupon, test if isinstance(test, dict) else {"file": test}, "material.test")
    modulus, hardening = coupon.constants(Path(config.get("study_dir", ".")))
    # What is left of a built-in material, such as PET-G's anisotropy, is not the coupon's.
    builtin = [plain(builtin_material(name)) for name in group_options("material")]
    own = {
        key: value
        for key, value in material.items()
        if key not in _OF_ANOTHER_MATERIAL or all(value != other[key] for other in builtin)
    }
    read = {"youngs_modulus": modulus, "hardening": hardening, "test": None}
    return config | {"material": {"name": Path(coupon.file).name} | own | read}
