"""Networks: a reader for each format, and the repairs that make a graph usable."""
