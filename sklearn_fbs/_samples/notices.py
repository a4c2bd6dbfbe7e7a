"""Warnings about samples that can be measured, but perhaps not as the user expects."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from .._files import StoredImage
from .._messages import Message, join
from .._warnings import Naming, list_names, warn

Trait = tuple[str, Any]
"""Something that a sample may have, and its value, such as ``("bit_depth", 8)``."""
Traits = dict[Trait, list[int]]
"""The samples that have each trait."""

TRANSPARENT: Trait = "transparent", True


def traits_of(file: StoredImage) -> Iterator[Trait]:
    """What the files of one call should agree in."""
    if file.bit_depth is not None:
        yield "bit_depth", file.bit_depth


def warn_of_traits(traits: Traits, name: Naming) -> None:
    """Give the warnings for all the samples of a call."""
    depths = {value: i[0] for (kind, value), i in traits.items() if kind == "bit_depth"}
    if len(depths) > 1:
        examples = [Message("{}-bit {}", bits, name(i)) for bits, i in depths.items()]
        warn(
            Message(
                "The files differ in bit depth: {}. Values are used as stored, so "
                "log2_c and the log-variances are not comparable between depths; the "
                "exponents are. Convert the files to one depth.",
                join(", ", examples),
            )
        )
    if TRANSPARENT in traits:
        warn_transparent(list_names(traits[TRANSPARENT], name))


def warn_transparent(names: str) -> None:
    """Say that transparency was ignored in the images with these names."""
    warn(
        Message(
            "Transparent pixels were measured with the colours stored under them in "
            "{}. Use {nan_policy} to leave them out.",
            names,
            nan_policy="omit",
        )
    )
