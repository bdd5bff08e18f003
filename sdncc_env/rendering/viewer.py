"""The render modes, for any task: each shows `batch.solution(row)`."""

import sys
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Protocol

from sdncc_env.arrays import Array
from sdncc_env.errors import require_choice
from sdncc_env.files import PathLike
from sdncc_env.model.solution import Solution
from sdncc_env.rendering.text import describe

if TYPE_CHECKING:
    from sdncc_env.rendering.picture import Picture
    from sdncc_env.rendering.window import Window

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 4}
MOST_IN_WINDOW = 4


def save_picture(solution: Solution, path: PathLike) -> None:
    """Draw a solution: the network, its copies and link loads, and the terms of its cost.

    Args:
        solution: What `solve` or `score` gave, or an environment's `solution`.
        path: A `.png`, `.svg` or `.pdf` file.
    """
    from sdncc_env.rendering.figures import save_figure
    from sdncc_env.rendering.picture import Picture

    picture = Picture(solution.instance.setting)
    picture.show(solution)
    save_figure(picture.figure, path)


class Solutions(Protocol):
    """`size` solutions, such as a batch holds."""

    size: int

    def solution(self, row: int) -> Solution: ...


class Viewer:
    """Costs nothing until it first draws, since SB3 asks every training environment for `rgb_array`."""

    def __init__(self, batch: Solutions, mode: str | None) -> None:
        if mode is not None:
            require_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._batch, self._mode = batch, mode
        self._pictures: dict[Hashable, Picture] = {}
        self._window: Window | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pictures": {}, "_window": None}

    def render(self) -> tuple[Any, ...] | None:
        """A frame or a text for each row, or None."""
        rows = range(self._batch.size)
        if self._mode == "rgb_array":
            return tuple(map(self._frame, rows))
        if self._mode == "ansi":
            return tuple(map(self._text, rows))
        if self._mode == "human":
            self._show(rows[:MOST_IN_WINDOW])
        return None

    def _text(self, row: int) -> str:
        return describe(self._batch.solution(row))

    def _frame(self, row: int) -> Array:
        from sdncc_env.rendering.picture import Picture

        solution = self._batch.solution(row)
        setting = solution.instance.setting
        if (drawn := (setting.network, setting.service_ids)) not in self._pictures:
            self._pictures[drawn] = Picture(setting)
        return self._pictures[drawn].frame(solution)

    def _show(self, rows: range) -> None:
        from sdncc_env.rendering.window import Window

        self._window = self._window or Window()
        if not self._window.has_screen:
            encoding = sys.stdout.encoding or "utf-8"
            print("\n".join(map(self._text, rows)).encode(encoding, "backslashreplace").decode(encoding))
        elif self._window.is_open:
            self._window.show([self._frame(row) for row in rows], 1 / RENDER_METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._pictures, self._window = {}, None
