"""Interpret the many ways in which files spell a unit of length."""

import re
from typing import NamedTuple

from .geometry import UNITS


class Length(NamedTuple):
    """A length, as a multiple of one of the `UNITS` that a `Geometry` may have."""

    multiple: float
    unit: str

    def in_unit(self, unit: str) -> float:
        """Return the length as a multiple of another of the `UNITS`."""
        return self.multiple * (UNITS[self.unit] / UNITS[unit])


_SYMBOLS = {
    **{unit: Length(1.0, unit) for unit in UNITS},
    "dm": Length(100.0, "mm"),
    "cm": Length(10.0, "mm"),
    "µm": Length(1.0, "um"),  # with the micro sign
    "μm": Length(1.0, "um"),  # with the Greek letter
    "\\u00b5m": Length(1.0, "um"),  # as ImageJ escapes the micro sign
    "å": Length(0.1, "nm"),
    "\\u00c5": Length(0.1, "nm"),  # as ImageJ escapes Å
    "pm": Length(1e-3, "nm"),
    "in": Length(25.4, "mm"),
    "ft": Length(0.3048, "m"),
    "us ft": Length(1200 / 3937, "m"),
    "ftus": Length(1200 / 3937, "m"),
    "foot us": Length(1200 / 3937, "m"),
    "yd": Length(0.9144, "m"),
    "mi": Length(1.609344, "km"),
    "nmi": Length(1.852, "km"),
}
# Each name is in the singular and in American spelling, and has its symbol beside it.
_NAMES = {
    "kilometer": "km",
    "meter": "m",
    "decimeter": "dm",
    "centimeter": "cm",
    "millimeter": "mm",
    "micrometer": "um",
    "micron": "um",
    "nanometer": "nm",
    "angstrom": "å",
    "ångström": "å",
    "picometer": "pm",
    "inch": "in",
    "foot": "ft",
    "international foot": "ft",
    "us survey foot": "us ft",
    "yard": "yd",
    "mile": "mi",
    "nautical mile": "nmi",
}
# The CF conventions allow a factor in front of a unit, as in "1000 m" or "100km".
_FACTOR_AND_NAME = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?)?[\s*]*(.*?)\s*", re.DOTALL)


def parse_length(spelling: str) -> Length | None:
    """Return the length of the unit that a file names, or None if it is no length.

    >>> parse_length("Kilometres"), parse_length("2 cm"), parse_length("ms")
    (Length(multiple=1.0, unit='km'), Length(multiple=20.0, unit='mm'), None)
    """
    match = _FACTOR_AND_NAME.fullmatch(spelling.lower())
    assert match  # The pattern fits any text.
    factor, name = float(match[1] or 1), re.sub("[-_]", " ", match[2])
    singular = name.replace("feet", "foot").replace("inches", "inch").removesuffix("s")
    symbol = _NAMES.get(singular.replace("metre", "meter"), name)
    if symbol not in _SYMBOLS or not factor:
        return None
    length = _SYMBOLS[symbol]
    return Length(factor * length.multiple, length.unit)
