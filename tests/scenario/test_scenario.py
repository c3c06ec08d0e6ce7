import numpy as np
import pytest

import robust_swarm_env as rse
from robust_swarm_env.scenario._sources import builtin_scenarios
from robust_swarm_env.scenario.saving import scenario_toml

CLEAN = """# Café robots
format = 1
dynamics = "single_integrator"
comm_range = 3.0
leaders = 3
positions = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]
obstacles = [{ center = [0.0, 4.0], radius = 0.3 }]
"""


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(".0", ""),
        CLEAN.replace("leaders = 3", "leaders = 3.0"),
        CLEAN.upper(),
        CLEAN.replace(" ", "\xa0"),
        f"```toml\n{CLEAN}```\n",
        CLEAN.replace('"s', "\u201cs").replace('r"', "r\u201d"),
        CLEAN.replace("Café", "表示").encode("shift_jis"),
    ],
)
def test_a_file_as_people_save_it(toml_file, saved):
    clean = rse.load_scenario(toml_file(CLEAN))
    assert rse.load_scenario(toml_file(saved)) == clean
    assert (clean.robots, clean.robustness, clean.dynamics) == (4, 3, "single_integrator")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("comm_rnage = 2", "unknown key 'comm_rnage'; did you mean 'comm_range'"),
        ("obstacles = [{centre = [0, 0], radius = 1}]", r"obstacles\[0\]: .*did you mean 'center'"),
        ("[barrier]\ndelat = 3", "barrier: .*did you mean 'delta'"),
        ("dt = nan", "dt: should be a finite number"),
        ("dt = 0.5", "dt: 0.5 s is above max_speed / max_acceleration"),
        ("dt = '0.1'", "dt: expected a number"),
        ("dt = true", "dt: expected a number"),
        ("max_speed = -1", "max_speed: should be greater than 0"),
        ("max_steps = 2.5", "max_steps: should be a valid integer"),
        ("robustness = 5", "robustness: r = 5 needs at least as many leaders"),
        ("malicious = [8]", "malicious: no robot 8"),
        ("malicious = 5", "malicious: a count must be from 0 to the 4 followers"),
        ("malicious = true", "malicious: expected a list"),
        ("positions = [[0, 0], [1]]", r"positions\[1\]: needs at least 2 entries"),
        ("positions = [[0, 0]]", "robots: 8, but positions has 1 rows"),
        ("positions = 4", "positions: expected a list"),
        ("goal = [0, 1, 2]", "goal: has 3 coordinates in a 2-D scenario"),
        ("start_region = [[1, 1], [0, 0]]", r"start_region: expected \[lowest"),
        ("task = 'corse'", "task: unknown task 'corse'; did you mean 'course'"),
        ("dynamics = 'unicycle'", "dynamics: should be 'double_integrator' or"),
        ("base = 'coridor'", "base: .*did you mean 'corridor'"),
        ("format = 99\nnew_key = 1", "format: .* newer"),
        ("Leaders = 4", "leaders: given twice"),
        ("dt \uff1d 0.1", "that line has U.FF1D FULLWIDTH EQUALS SIGN"),
        ("dt = ", "not valid TOML.*line 3"),
        pytest.param("#" * 2_000_001, "larger than the limit", id="huge"),
        pytest.param("x = " + "[" * 5000 + "]" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_each_mistake_gets_one_line(toml_file, line, message):
    with pytest.raises(rse.ScenarioError, match=message) as error:
        rse.load_scenario(toml_file(f"leaders = 4\nrobots = 8\n{line}\n"))
    assert "my.toml" in str(error.value)
    assert "\n" not in str(error.value)


def test_missing_things_are_named(toml_file, tmp_path):
    for source, message in [
        (toml_file("robots = 8"), "leaders: is required"),
        (toml_file("leaders = 4", "other.toml"), "robots: is required"),
        (tmp_path / "absent.toml", "cannot read the file"),
        ("coridor", "did you mean 'corridor'"),
    ]:
        with pytest.raises(rse.ScenarioError, match=message):
            rse.load_scenario(source)


def test_sizes_have_limits():
    with pytest.raises(rse.ScenarioError, match="robots: should be less than or equal to 20000"):
        rse.load_scenario("random", robots=10**9)
    with pytest.raises(rse.ScenarioError, match="obstacles: needs at most 5000"):
        rse.load_scenario("random", obstacles=[{"center": [0, 0], "radius": 1}] * 5001)


@pytest.mark.parametrize(
    "keys", [{"robots": 500, "start_region": [[0, -3], [1, -2]]}, {"random_obstacles": 150}]
)
def test_what_cannot_be_sampled_is_refused(keys):
    with pytest.raises(rse.ScenarioError, match=r"in \d+ tries"):
        rse.parallel_env("random", **keys).reset(seed=0)


def test_too_little_robustness_warns():
    with pytest.warns(UserWarning, match=r"r = 2 is below 2F \+ 1 = 3"):
        rse.load_scenario("corridor", robustness=2)


def test_positions_are_exact_unless_jittered():
    p = np.array([[x, y] for x in (-1, 0, 1) for y in (-4, -3, -2)], dtype=float)
    exact, jittered = (rse.parallel_env("corridor", positions=p, jitter=j) for j in (0, 0.1))
    exact.reset(seed=0)
    jittered.reset(seed=0)
    assert np.array_equal(exact.positions, p)
    assert 0 < np.abs(jittered.positions - p).max() <= 0.1


def test_overrides_reach_into_tables_and_replace_a_start():
    s = rse.load_scenario("paper/corridor", barrier={"exponent": 3}, robots=9)
    assert (s.barrier.exponent, s.barrier.s, s.positions, s.robots) == (3, 1.6, None, 9)


@pytest.mark.parametrize("name", builtin_scenarios())
def test_a_written_scenario_reads_back(toml_file, name):
    scenario = rse.load_scenario(name)
    assert rse.load_scenario(toml_file(scenario_toml(scenario))) == scenario
    assert scenario.name == name


def test_a_label_in_a_guessed_code_page_warns(toml_file):
    file = toml_file(f'name = "Café"\n{CLEAN}'.encode("cp1252"))
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert rse.load_scenario(file).name == "Café"


@pytest.mark.parametrize("line", ['name = "表"', "dt\u3000= 0.1"])
def test_a_code_page_that_breaks_the_syntax_is_named(toml_file, line):
    with pytest.raises(rse.ScenarioError, match="Shift-JIS: save it as UTF-8"):
        rse.load_scenario(toml_file(f"leaders = 4\nrobots = 8\n{line}\n".encode("shift_jis")))


def test_pasted_text_keeps_its_labels(toml_file):
    assert rse.load_scenario(toml_file(f'name\xa0= "a\xa0b"\n{CLEAN}')).name == "a\xa0b"


def test_hostile_motion_with_no_one_to_move_gets_a_warning():
    with pytest.warns(UserWarning, match="hostile_motion: has no effect"):
        rse.load_scenario("corridor", hostile_motion="ram", malicious=[])


def test_a_count_of_malicious_robots_takes_the_first_followers():
    assert [rse.load_scenario("corridor", malicious=k).malicious for k in (0, 2)] == [(), (4, 5)]


def test_random_movers_outside_the_walls_get_a_warning():
    with pytest.warns(UserWarning, match="obstacle_region: its default"):
        rse.load_scenario("warehouse", random_movers=8)
    rse.load_scenario("warehouse", random_movers=8, obstacle_region=[[0, 0], [12.5, 7.8]])
