import copy
import pickle
import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from scipy.spatial.distance import pdist

from sdncc_env import InputError, get_scenario, instance_from_dict, score
from sdncc_env.model.network import Link, Network
from sdncc_env.rendering import describe, save_picture
from sdncc_env.rendering.figures import BLUE, ORANGE, RED
from sdncc_env.rendering.picture import HEIGHT, WIDTH, Picture, node_points
from sdncc_env.rendering.text import quantity
from support import read_case

WORKED = {"film": ["a"], "ocr": ["b"]}
TINY = "sdncc/Placement-Tiny-v0"


@pytest.fixture(scope="module")
def line():
    return instance_from_dict(read_case("line"))


def on_map(frame, colour):
    """How many of the network's pixels have this colour."""
    return (frame[45:500, :770] == np.round(255 * np.array(to_rgb(colour)))).all(axis=2).sum()


def with_network(instance, **changes):
    return replace(instance, setting=replace(instance.setting, network=replace(instance.network, **changes)))


def test_text_gives_the_worked_example(line):
    lines = describe(score(line, WORKED)).splitlines()
    assert lines[0] == "Cost 9.48 kJ, 2 copies"
    assert lines[1] == "caching 250 J, static 5 kJ, active 400 J, transport 3.63 kJ, usage 200 J"
    assert [(row[0], row.split()[-1]) for row in lines[4:6]] == [("a", "film"), ("b", "ocr")]


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0 J"), (999_999, "1 MJ"), (0.5, "0.5 J"), (1e40, "1e+25 PJ")]
)
def test_quantities(value, text):
    assert quantity(value, "J") == text


def test_gauges_fill_with_copies_and_leave_no_trace(line):
    picture = Picture(line.setting)
    empty, film, both, again = (
        picture.frame(score(line, held)) for held in ({}, {"film": ["a"]}, WORKED, {})
    )
    assert on_map(empty, BLUE) == on_map(film, ORANGE) == 0
    assert on_map(film, BLUE) > 50 and on_map(both, ORANGE) > 50
    assert np.array_equal(empty, again)


def test_only_a_full_link_is_red(line):
    narrow = with_network(line, links=tuple(link._replace(capacity_bps=1e3) for link in line.network.links))
    wide = with_network(line, links=tuple(link._replace(capacity_bps=1e15) for link in line.network.links))
    assert on_map(Picture(narrow.setting).frame(score(narrow, {})), RED) > 50
    assert on_map(Picture(wide.setting).frame(score(wide, {})), RED) == 0
    assert "unserved" in describe(score(narrow, {})).splitlines()[0]


def test_nodes_keep_their_coordinates_and_the_origin_sits_by_its_gateway():
    network = get_scenario("small").setting.network
    points = dict(zip(network.node_ids, node_points(network), strict=True))
    assert points["Seattle"][0] < points["Denver"][0] < points["New York"][0]
    assert points["Houston"][1] < points["Seattle"][1]
    origin = points.pop("origin")
    assert min(points, key=lambda name: np.linalg.norm(points[name] - origin)) == "Chicago"


@pytest.mark.parametrize(
    "positions",
    [
        None,
        ((0, 0), None, None, None, None, None),
        ((0, 0), (1, 0), (2, 0), None, None, None),
        ((5, 5),) * 6,
        ((0, 0), (0, 0), (0, 0), (1, 1), (1, 1), None),
        ((-1e308, 1e308), (1e308, 0), (0, -1e308), None, None, None),
    ],
)
def test_every_node_gets_a_place_of_its_own(positions):
    star = tuple(Link(0, leaf, 0.01) for leaf in (1, 2, 3, 4))  # the last node is cut off
    points = node_points(Network(tuple("abcdef"), star, 0, (1,), (2,), positions=positions))
    assert pdist(points).min() > 0.05 * pdist(points).max()


def test_a_link_across_the_date_line_is_short():
    links, positions = (Link(0, 1, 0.01), Link(1, 2, 0.01)), ((150, 0), (179, 0), (-179, 0))
    east = node_points(Network(tuple("abc"), links, 0, (), (2,), positions=positions))[:, 0]
    assert np.diff(east) == pytest.approx([29, 2])


def test_a_lone_origin_with_no_demand_can_be_drawn(line, tmp_path):
    setting = replace(line.setting, network=Network(("o",), (), 0, (), ()))
    lone = replace(line, setting=setting, requests=[], cache_bits=[], compute_units=[])
    save_picture(score(lone, {}), tmp_path / "lone.png")
    assert imread(tmp_path / "lone.png").shape[:2] == (HEIGHT, WIDTH)
    assert describe(score(lone, {})).startswith("Cost 0 J, 0 copies")


@pytest.mark.filterwarnings("error")
def test_names_stay_text(line, tmp_path):
    odd = with_network(line, node_ids=("$x^$", "\x1b[2J\n", "東京\U000f0000"))
    solution = score(odd, odd.empty_placement())
    with matplotlib.rc_context({"text.usetex": True}):
        save_picture(solution, tmp_path / "odd.svg")
    assert "<!-- $x^$ -->" in (tmp_path / "odd.svg").read_text(encoding="utf-8")
    assert "\x1b" not in describe(solution) and r"\x1b[2J\n" in describe(solution)


def test_an_unknown_kind_of_picture_is_refused(line, tmp_path):
    with pytest.raises(InputError, match=r"a\.json: unknown kind of picture '\.json'; choose from \.png"):
        save_picture(score(line, {}), tmp_path / "a.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("task", ["Placement", "Joint", "Dynamic"])
def test_each_task_shows_its_solution(task):
    env = gym.make(f"sdncc/{task}-Tiny-v0", render_mode="ansi")
    env.reset(seed=0)
    before = env.render()
    env.step(np.ones(env.action_space.shape) if task == "Joint" else env.unwrapped.action_masks().argmax())
    assert before != env.render() == describe(env.unwrapped.solution)


@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_a_vector_environment_renders_as_single_ones_do(mode):
    envs, env = gym.make_vec(TINY, 2, render_mode=mode), gym.make(TINY, render_mode=mode)
    envs.reset(seed=4)
    env.reset(seed=5)
    first, second = envs.render()
    assert np.array_equal(second, env.render()) and not np.array_equal(first, second)


def test_an_environment_that_has_drawn_can_be_copied():
    env = gym.make(TINY, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    frame = env.render()
    assert frame.shape == (HEIGHT, WIDTH, 3) and frame.dtype == np.uint8
    for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert np.array_equal(twin.render(), frame)


def test_human_mode_prints_where_there_is_no_screen(capsys):
    env = gym.make(TINY, render_mode="human", disable_env_checker=True)
    env.reset(seed=0)
    env.step(env.unwrapped.action_masks().argmax())
    env.close()
    assert [
        line.split(", ")[1] for line in capsys.readouterr().out.splitlines() if line.startswith("Cost")
    ] == [
        "0 copies",
        "1 copy",
    ]


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_window_tiles_the_frames():
    from sdncc_env.rendering.window import Window

    window = Window()
    window.show([np.full((4, 6, 3), shade, np.uint8) for shade in (1, 2, 3)], 0.001)
    assert matplotlib.pyplot.gca().images[0].get_array()[::4, ::6, 0].tolist() == [[1, 2], [3, 255]]
    window.close()
    assert not window.is_open


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_misuse_is_refused():
    with pytest.raises(InputError, match="unknown render_mode 'rgb'"):
        gym.make_vec(TINY, 2, render_mode="rgb")
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(TINY, 2, render_mode="ansi").render()


@pytest.mark.slow
def test_matplotlib_loads_only_with_the_first_frame():
    code = (
        f"import sys, gymnasium; env = gymnasium.make_vec('sdncc_env:{TINY}', render_mode='rgb_array');"
        "env.reset(); print('matplotlib' in sys.modules); env.render(); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]


@pytest.mark.slow
@pytest.mark.parametrize("vector", [False, True])
def test_record_video(tmp_path, vector):
    moviepy = pytest.importorskip("moviepy")
    make, wrappers = (gym.make_vec, gym.wrappers.vector) if vector else (gym.make, gym.wrappers)
    env = wrappers.RecordVideo(make(TINY, render_mode="rgb_array"), str(tmp_path / "videos"))
    env.reset(seed=0)
    for action in (0, 1, 15):
        env.step(np.array([action]) if vector else action)
    env.close()
    with moviepy.VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        assert (clip.n_frames, clip.size) == (4, [WIDTH, HEIGHT])
