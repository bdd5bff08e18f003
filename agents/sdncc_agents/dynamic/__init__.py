"""The agent for `sdncc/Dynamic-v0`: a demand forecaster, and a network that scores edits."""
