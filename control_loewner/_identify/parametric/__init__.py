"""Parametric fits: the public function, and its findings put into words."""
