"""python-control and harold in and out, input checks and settings. Input is checked here, once."""
