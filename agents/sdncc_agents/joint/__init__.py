"""The agent for Joint: the placement network, and a network that selects servers."""
