"""Surfaces, whose every profile is a fractional Brownian motion."""

from .model import Surface
from .simulate import make_surface
