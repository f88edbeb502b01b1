"""`fit_bilinear`, and the three kinds of source that it takes."""
