"""Controllers, from data and from models, and whether they stabilise."""
