"""One quantity over a table of parameters."""
