"""Baselines for `sdncc/Dynamic-v0`, and the clairvoyant reference that gaps are measured against."""
