"""The paper's two results, and three checks of its approximations. See docs/paper.md."""

from sdncc_baselines.paper.reproduce import reproduce

__all__ = ["reproduce"]
