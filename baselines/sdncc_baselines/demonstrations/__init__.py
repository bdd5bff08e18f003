"""A solver's episodes as a Minari dataset, for imitation and offline RL. Needs the `minari` extra."""

from sdncc_baselines.demonstrations.dataset import export_minari

__all__ = ["export_minari"]
