"""Texture features from the derivatives in a Gaussian pyramid."""
