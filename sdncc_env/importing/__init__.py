"""Readers for users' own topologies and tables. `sdncc_env.import_instance` is the way in."""
