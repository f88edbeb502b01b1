"""What ``.report`` holds, and its plots. Reports hold plain data only, so that they can be pickled and saved."""
