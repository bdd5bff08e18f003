"""Pictures and text of a solution. matplotlib loads with the first picture."""

from sdncc_env.rendering.text import describe
from sdncc_env.rendering.viewer import save_picture

__all__ = ["describe", "save_picture"]
