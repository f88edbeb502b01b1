"""Differential-algebraic models: their split into a state space and a polynomial, and their connections."""
