"""The models that python-control lacks."""
