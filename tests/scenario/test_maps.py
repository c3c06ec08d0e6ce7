import shutil

import numpy as np
import pytest
from PIL import Image

import robust_swarm_env as rse
from robust_swarm_env.filters import ShieldWrapper, UnsafeStartError
from robust_swarm_env.scenario.map_files import save_map
from robust_swarm_env.scenario.table import obstacle_table, solid_rows
from robust_swarm_env.train import evaluate, train
from robust_swarm_env.train.cli import main
from robust_swarm_env.world.obstacle_index import clearances

ROWS = ["@@@@@@@@@", "@...@...@", "@.......@", "@...T..G@", "@@@@@@@@@"]
FREE = np.array([[c in ".G" for c in row] for row in ROWS])
GRID = "type octile\nheight 5\nwidth 9\nmap\n" + "\n".join(ROWS) + "\n"
YAML = "image: a.png\nresolution: 0.5\norigin: [1.0, 2.0, 0.0]\nnegate: 0\nfree_thresh: 0.196\n"
SMALL = {"robots": 6, "malicious": [], "walls": [], "obstacles": [], "start_region": None}


@pytest.fixture
def ros(tmp_path, toml_file):
    def write(text=YAML, image=None, name="a.png"):
        (image or Image.fromarray(np.uint8(205 + 49 * FREE))).save(tmp_path / name)
        return toml_file(text, "a.yaml")

    return write


@pytest.mark.parametrize(
    "saved",
    [GRID, GRID.encode("utf-16"), GRID.replace("\n", " \r\n\r\n"), GRID.upper(), GRID.strip()],
)
def test_a_moving_ai_map(toml_file, saved):
    plan = rse.load_map(toml_file(saved, "a.map"), 2.0)
    assert np.array_equal(plan.free[::-1], FREE)
    points = [[9, 5], [9, 3], [15, 3], [-1, 5], [99, 5], [np.nan, 0]]
    assert plan.is_free(points).tolist() == [True, False, True, False, False, False]


@pytest.mark.parametrize(
    ("text", "pixels", "name"),
    [
        (YAML, None, "a.png"),
        (YAML.replace("0.5", "5e-1").replace(" ", "\xa0").encode("utf-8-sig"), None, "a.png"),
        (YAML.replace("a.png", "a.pgm"), np.uint8(255 * FREE), "a.pgm"),
        (YAML.replace("a.png", "a.pgm"), np.int32(50000 + 15000 * FREE), "a.pgm"),
        (YAML.replace("negate: 0", "negate: True"), np.uint8(255 * ~FREE), "a.png"),
        (YAML + "mode: raw", np.uint8(~FREE), "a.png"),
        (YAML, np.uint8(np.dstack([255 + 0 * FREE] * 3 + [254 + FREE])), "a.png"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* is transparent")
def test_a_ros_map(ros, text, pixels, name):
    plan = rse.load_map(ros(text, None if pixels is None else Image.fromarray(pixels), name))
    assert np.array_equal(plan.free[::-1], FREE)
    assert plan.is_free([[3.25, 3.25], [3.25, 2.75]]).tolist() == [True, False]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_pgm_as_text(toml_file, encoding):
    toml_file(
        f"P2\r\n# ours\r\n9 5\r\n1\r\n{' '.join(map(str, 1 * FREE.ravel()))}".encode(encoding),
        "a.pgm",
    )
    plan = rse.load_map(toml_file(YAML.replace("a.png", "a.pgm"), "a.yaml"))
    assert np.array_equal(plan.free[::-1], FREE)


def test_the_yaw_turns_a_map_about_its_corner(ros):
    plan = rse.load_map(ros(YAML.replace("0.0]", "1.5707963]")))
    assert plan.is_free([[-0.25, 4.25], [0.25, 4.25]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.yaml", YAML.replace("a.png", "b.png"), r"image .*b\.png: cannot read"),
        ("a.yaml", YAML.replace("a.png", "a.yaml"), "is not a PGM, PNG"),
        ("a.yaml", YAML.replace("0.5", "0,5"), "resolution: expected a number"),
        ("a.yaml", YAML.replace(", 0.0]", "]"), "origin: expected"),
        ("a.yaml", YAML.replace("0.196", "0"), "no cell is free"),
        ("a.yaml", YAML + "a: [", "not valid YAML at line"),
        ("a.map", GRID.replace("@...T", "@..T"), "line 8 has 8 cells, but the width is 9"),
        ("a.map", GRID.replace("T..", "T?."), "line 8 has '.'"),
        ("a.map", GRID.replace("5", "6"), "5 rows, but the height is 6"),
        ("a.map", GRID.replace("5", "9000000"), "more than the limit of 25,000,000"),
        ("a.txt", GRID, "expected a ROS map"),
    ],
)
def test_a_bad_map_gets_one_line(ros, toml_file, name, text, message):
    ros()
    with pytest.raises(rse.ScenarioError, match=message) as error:
        rse.load_scenario("rooms", map=toml_file(text, name))
    assert "\n" not in str(error.value)


def test_a_map_too_small_for_the_swarm_points_to_its_scale(toml_file):
    toml_file(GRID, "a.map")
    env = rse.parallel_env(toml_file('leaders = 4\nrobots = 40\nmap = "a.map"\nmap_cell = 0.3'))
    with pytest.raises(rse.ScenarioError, match="check the map's scale"):
        env.reset(seed=0)


def test_a_map_of_noise_is_refused(ros):
    noise = Image.fromarray(np.random.default_rng(0).random((1200, 1200)) < 0.5)
    with pytest.raises(rse.ScenarioError, match="corners, more than the limit"):
        rse.load_map(ros(image=noise))


def test_a_simplified_outline_blocks_a_little_more_and_never_less(ros):
    x, y = np.mgrid[:150, :150]
    free = (np.sin(x / 9) + np.cos(y / 13 + x / 30) > -0.5) & ((x % 40 > 0) | (y % 40 > 0))
    text = YAML.replace("0.5", "0.05").replace("0.0]", "0.3]")
    s = rse.load_scenario("rooms", map=ros(text, Image.fromarray(free)), **SMALL)
    points, table = np.random.default_rng(0).uniform(-2, 12, (50_000, 2)), obstacle_table(s)
    room, is_free = clearances(points, table, solid_rows(s)), s.map.is_free(points)
    assert is_free[room > 0].all()
    assert 0 < (room[is_free] < 0).mean() < 0.12
    assert len(table) < 600


@pytest.mark.parametrize("solid", ["map", "polygon"])
def test_the_inside_of_a_solid_is_no_place_to_be(toml_file, solid):
    toml_file(GRID, "a.map")
    keys = {
        "map": 'map = "a.map"\nmap_cell = 2',
        "polygon": "obstacles = [{ corners = [[8, 2], [8, 4], [10, 4], [10, 2]] }]",
    }
    file = toml_file(f"leaders = 1\nmax_malicious = 0\npositions = [[9, 5], [9, 3]]\n{keys[solid]}")
    env = rse.parallel_env(file)
    with pytest.raises(UnsafeStartError, match=r"robot 1 is inside (a wall of the map|obstacles)"):
        ShieldWrapper(env, "minimal").reset()
    env.reset()
    steps = [env.step({"robot_0": (0, 0), "robot_1": (0, k > 2)})[4] for k in range(17)]
    assert not any(infos["robot_0"]["violations"]["obstacle"] for infos in steps)
    flags = [infos["robot_1"]["violations"]["obstacle"] for infos in steps]
    assert flags == sorted(flags, reverse=True)
    assert (flags[5], flags[-1]) == (True, False)


@pytest.mark.parametrize("kind", ["a.map", "a.yaml"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:map_cell. has no effect")
@pytest.mark.filterwarnings("default:the task cannot be done")
def test_a_run_holds_its_map(ros, toml_file, tmp_path, kind):
    ros(YAML.replace("0.5", "1.5").replace("0.0]", "0.3]"))
    toml_file(GRID, "a.map")
    s = rse.load_scenario("rooms", map=tmp_path / kind, map_cell=1.5, max_steps=5, **SMALL)
    run = train(s, tmp_path / "run", steps=1, worlds=1, validation_episodes=1, progress=False)
    for file in tmp_path.glob("a.*"):
        file.unlink()
    run = shutil.move(run, tmp_path / "moved")
    assert rse.load_scenario(run / "scenario.toml") == s
    assert evaluate(run, episodes=2) == evaluate(run, s, episodes=2)
    assert main(["check", str(run / "scenario.toml"), "--picture", str(tmp_path / "a.png")]) == 0


@pytest.mark.parametrize(
    ("obstacle", "message"),
    [
        ({"corners": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "no edges that cross"),
        ({"corners": [[0, 0], [1, 1]]}, "at least 3"),
        ({"center": [0, 0]}, "radius is required"),
    ],
)
def test_a_bad_obstacle_is_named(obstacle, message):
    with pytest.raises(rse.ScenarioError, match=rf"obstacles\[0\].*{message}"):
        rse.load_scenario("rooms", obstacles=[obstacle])


FINE = YAML.replace("0.5", "0.05")


def building():
    cells = np.full((300, 300), 205, np.uint8)
    cells[88:212, 88:212], cells[90:210, 90:210], cells[140:160, 205:215] = 0, 254, 254
    return Image.fromarray(cells)


@pytest.mark.parametrize("keys", [{}, {"task": "navigate", "leaders": "all"}, {"task": "search"}])
@pytest.mark.filterwarnings("ignore:start_region")
def test_grey_that_counts_as_free_gets_a_warning_and_no_starts(ros, tmp_path, keys):
    with pytest.warns(UserWarning, match="makes grey 205 free"):
        plan = rse.load_map(ros(FINE.replace("0.196", "0.25"), building()))
    with pytest.warns(UserWarning, match="makes grey 205 free"):
        saved = rse.load_map(tmp_path / "copy" / save_map(plan, tmp_path / "copy"))
    assert plan.free.mean() > 0.9
    assert np.array_equal(saved.unseen, plan.unseen)
    env = rse.parallel_env("rooms", map=plan, walls=[], obstacles=[], start_region=[], **keys)
    for seed in range(10):
        env.reset(seed=seed)
        world = env.simulator.world
        ends = world.task.routes[0][-1:] if not keys else world.goals[0]
        assert np.abs(np.r_[env.positions, ends] - plan.origin[:2] - 7.5).max() < 3.3


@pytest.mark.parametrize(
    ("pixels", "threshold", "free"),
    [
        # As GraphicsMagick turns them grey: 225, 178, 205 and 206.
        (np.uint8([[[255, 255, 0], [0, 255, 255], [205] * 3, [206] * 3]]), 0.196, [1, 0, 0, 1]),
        # 205 and 206 again; the first would be free if its low bits counted.
        (np.uint16([[52941, 52942]]), 0.196, [0, 1]),
    ],
)
def test_colour_and_deep_pixels_are_read_as_nav2_does(ros, pixels, threshold, free):
    plan = rse.load_map(ros(YAML.replace("0.196", str(threshold)), Image.fromarray(pixels)))
    assert plan.free[0].tolist() == free


def test_a_transparent_floor_is_named(ros):
    pixels = np.full((9, 9, 4), [255, 255, 255, 0], np.uint8)
    with pytest.raises(rse.ScenarioError, match="is transparent"):
        rse.load_map(ros(image=Image.fromarray(pixels)))
    pixels[0, 0, 3] = 255
    with pytest.warns(UserWarning, match="most of the floor in .* is transparent"):
        rse.load_map(ros(image=Image.fromarray(pixels)))


def test_stray_pixels_do_not_count_toward_the_limit(ros):
    cells = np.where(np.random.default_rng(0).random((1500, 1500)) < 0.08, 254, 205)
    cells[600:900, 600:900] = 254
    plan = rse.load_map(ros(FINE, Image.fromarray(cells.astype(np.uint8))))
    assert np.array_equal(plan.free[::-1], cells == 254)
    rse.parallel_env("rooms", map=plan, **SMALL).reset(seed=0)


@pytest.mark.parametrize("key", ["origin", "mode", "negate", "resolution", "image"])
def test_nested_aliases_are_refused_at_once(ros, key):
    nests = [f"n{k + 1}: &n{k + 1} [{', '.join([f'*n{k}'] * 9)}]" for k in range(14)]
    with pytest.raises(rse.ScenarioError, match=key):
        rse.load_map(ros("\n".join(["n0: &n0 [0]", *nests, YAML, f"{key}: *n14"])))


def test_the_delivery_cells_of_a_league_map_are_free(tmp_path):
    (tmp_path / "a.map").write_text("type octile\nheight 1\nwidth 4\nmap\nES@.\n")
    assert rse.load_map(tmp_path / "a.map").free.tolist() == [[True, True, False, True]]
