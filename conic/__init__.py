"""Square roots as second-order cones, and the exact MISOCP."""

from conic.cones import binary_root

__all__ = ["binary_root"]
