"""Readers for users' own topologies and tables. `assembly` is the way in.

`tables` reads rows and cells, `topology` makes a graph of them, and `demand` counts requests on that graph.
The core calls this package only through `scenarios.readers`.
"""
