"""One reader for each topology format. Each gives a `Graph`."""
