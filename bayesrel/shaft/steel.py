"""Steel H sections for struts and wales, whose properties are computed from the dimensions in their names."""

import re
from dataclasses import dataclass
from functools import cache

from bayesrel.tables import fold

_SIZE = r"(\d+(?:\.\d+)?)"
_NAME = re.compile(rf"([1-4]?)[-x×]?h-?{_SIZE}[x×*]{_SIZE}[x×*]{_SIZE}[x×*/]{_SIZE}")
STEEL_DENSITY = 7.85
"""The density of steel, in t/m³."""
STEEL_MODULUS = 205e6
"""Young's modulus of steel, in kPa."""


@dataclass(frozen=True)
class HSection:
    """The properties of a section in metres, with its fillets left out.

    A name such as 2H-400x400x13x21 means two sections side by side. Their areas and moduli add, but each buckles alone,
    so the radii of gyration are those of one.
    """

    name: str
    area: float
    web_area: float
    plastic_modulus: float
    strong_radius: float
    weak_radius: float

    @staticmethod
    @cache
    def named(name: str) -> "HSection":
        """Read a name that gives the height, the width, and the thicknesses of web and flange, in mm."""
        match = _NAME.fullmatch(fold(name).replace(" ", "").replace("−", "-"))
        h, b, web, flange = (float(size) / 1000 for size in match.groups()[1:]) if match else (0.0,) * 4
        if not (match and 0 < web < b < 2 and 0 < 2 * flange < h < 2):
            raise ValueError(
                f"'{name}' is not a section. Write its height, width, web and flange in mm, as in H-300x300x10x15."
            )
        count, web_height = int(match[1] or 1), h - 2 * flange
        area = 2 * b * flange + web_height * web
        strong_inertia = (b * h**3 - (b - web) * web_height**3) / 12
        weak_inertia = (2 * flange * b**3 + web_height * web**3) / 12
        plastic = b * flange * (h - flange) + web * web_height**2 / 4
        return HSection(
            name=f"{count if count > 1 else ''}H-{'x'.join(match.groups()[1:])}",
            area=count * area,
            web_area=count * web_height * web,
            plastic_modulus=count * plastic,
            strong_radius=(strong_inertia / area) ** 0.5,
            weak_radius=(weak_inertia / area) ** 0.5,
        )
