"""H-infinity control on matrices: generalised plants, the norm, and full-order synthesis."""
