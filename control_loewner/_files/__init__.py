"""Users' files in, and models out."""
