"""The `sdncc` command. Commands import the other packages only when they run, so that help is fast."""
