"""The files that `sdncc evaluate` writes."""
