"""Roughness of images and volumes along each axis."""

__version__ = "0.1.0"
