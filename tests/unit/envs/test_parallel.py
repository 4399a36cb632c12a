import numpy as np
import pandas as pd
import pytest
from cases import HOURLY, write_series
from gymnasium.utils.env_checker import check_env
from one_line import PRICES, SUN, behind_a_line, device
from pettingzoo.test import parallel_api_test, parallel_seed_test

import feedermarket as fm
from feedermarket.envs import SingleAgentEnv, gym_env, parallel_env
from feedermarket.problems import portfolio
from feedermarket.results.surplus import surplus

PV = device("pv", rating_mw=2, profile="sun")
STORE = device("battery", power_mw=0.5, capacity_mwh=1)
OWNERS = {
    "a": [PV, device("generator", rating_mw=1, marginal_cost=60)],
    "b": {"assets": [PV | {"name": "pv_b"}], "members": [{"name": "m", "kind": "microgrid", "assets": [STORE]}]},
}
EVERYONE = ["a", "b", "m", "dso"]
UNCERTAIN = {"forecasts": {}, "prices__forecast": {}, "prices__derived": {}}


@pytest.fixture
def feeder(tmp_path):
    return lambda **overrides: behind_a_line(tmp_path, OWNERS, 2.5, spreads=True, **overrides)


def play(env, actions=None, **reset):
    """An episode with fixed actions. Returns each step's observations and infos, and the summed rewards."""
    observations, infos = env.reset(**reset)
    seen, earned = [(observations, infos)], dict.fromkeys(env.agents, 0.0)
    while env.agents:
        observations, rewards, _, _, infos = env.step({a: env.default_action(a) for a in env.agents} | (actions or {}))
        seen.append((observations, infos))
        earned = {agent: total + rewards[agent] for agent, total in earned.items()}
    return seen, earned


def assert_same_tables(found, expected):
    assert set(found.table_names()) - {"actions"} == set(expected.table_names())
    for name in expected.table_names():
        pd.testing.assert_frame_equal(found.table(name), expected.table(name), check_exact=True, obj=name)


@pytest.mark.slow
def test_pettingzoos_own_tests_pass(feeder):
    scenario = feeder(**UNCERTAIN)
    parallel_api_test(parallel_env(scenario, agents=EVERYONE), num_cycles=100)
    parallel_seed_test(lambda: parallel_env(scenario, agents=EVERYONE), num_cycles=5)


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["a", "m", "dso"])
def test_gymnasiums_own_test_passes(feeder, agent):
    check_env(gym_env(feeder(**UNCERTAIN), agent=agent), skip_render_check=True)


@pytest.mark.slow
def test_default_actions_give_an_ordinary_run_also_after_other_episodes(feeder, run, tmp_path, monkeypatch):
    scenario = feeder(days=2, warm_up_days=1, seed=4, **UNCERTAIN)
    expected, env = run(scenario), parallel_env(scenario, agents=EVERYONE)
    env.reset(seed=9)
    for _ in range(12):
        env.step({agent: np.full(env.action_space(agent).shape, 0.5) for agent in env.agents})
    monkeypatch.setattr(portfolio, "Program", None)  # nothing may be compiled again
    seen, earned = play(env, seed=4, options={"out": tmp_path / "played"})
    assert_same_tables(env.results, expected)
    assert "actions" not in env.results.table_names()
    assert env.results.summary["warnings"] == expected.summary["warnings"]
    assert earned == pytest.approx(surplus(expected)[EVERYONE].to_dict())
    assert sum(infos["a"]["welfare"] for _, infos in seen) == pytest.approx(expected.metrics["welfare"])


@pytest.mark.slow
def test_steady_actions_are_the_scenario_keys_that_they_name(feeder, run, tmp_path):
    env = parallel_env(feeder(), agents=EVERYONE)
    actions = {"a": [0.25, 0.125, 0.5], "m": [-0.5, 0.25], "dso": [0.25, 0.5]}
    assert env.decisions("a", actions["a"]) == {"markup": 0.25, "withheld_share": 0.125, "request_factor": 2.5}
    keys = {
        "vpps__a__bidding": {"kind": "shifted", "markup": 0.25, "withheld_share": 0.125},
        "dso__request_factors": {"a": 2.5},
        "vpps__b__members__m__declared_flexibility": 0.5,
        "vpps__b__members__m__baseline_inflation": 0.25,
        "dso__voltage_margin_pu": 0.005,
        "dso__loading_margin_percent": 15,
    }
    play(env, actions, options={"out": tmp_path / "played"})
    assert_same_tables(env.results, run(feeder(**keys)))
    assert env.results.table("actions").set_index("decision").value["loading_margin_percent"] == 15
    assert any("a was steered by a learner" in warning for warning in env.results.summary["warnings"])


@pytest.mark.slow
def test_an_observation_does_not_change_when_the_future_does(feeder, tmp_path):
    def observed(last_day, **keys):
        prices = [*np.tile(PRICES, 10), *np.tile(last_day, 6)]
        file = write_series(tmp_path / f"{len(keys)}.csv", "2025-06-01", prices)
        scenario = feeder(days=2, prices__day_ahead=file, **UNCERTAIN | keys)
        seen, _ = play(parallel_env(scenario, agents=EVERYONE))
        return [(infos["a"].get("time", "9"), np.concatenate(list(each.values()))) for each, infos in seen]

    failure = {"kind": "unit_loss", "assets": ["generator"], "at": "18:00"}
    pairs = list(zip(observed(PRICES), observed(3 * PRICES[::-1], events=[failure]), strict=True))
    changed = [time for (time, one), (_, other) in pairs if (one != other).any()]
    assert changed[0] == "2025-06-10T12:00:00+00:00"  # once the second day's auction has cleared


def test_an_observation_holds_nothing_private_to_others(feeder):
    def first(**keys):
        return parallel_env(feeder(**keys), agents=["a", "b", "m"]).reset()[0]

    usual, other = first(), first(vpps__b__members__m__assets__battery__capacity_mwh=4)
    assert [agent for agent in usual if (usual[agent] != other[agent]).any()] == ["m"]


def test_observations_are_what_their_names_say(feeder):
    env = parallel_env(feeder(), agents=["a"], gates=["day_ahead"])
    seen = dict(zip(env.observation_names("a"), env.reset()[0]["a"], strict=True))
    expected = {"at_day_ahead": 1, "at_real_time": 0, "lead_hours": 12, "clock_cos": 1, "position_mw": 0}
    expected |= {"expected_price": PRICES.mean(), "expected_price_from_16h": PRICES[16:20].mean()}
    expected |= {"can_export_mw": 1 + 2 * SUN.mean(), "can_import_mw": 0}
    assert {name: seen[name] for name in expected} == pytest.approx(expected, abs=1e-4)
    assert seen["may_export_mw"] < seen["can_export_mw"]


def test_resets_go_through_the_seeds(feeder):
    env = parallel_env(feeder(seed=5), agents=["a"])
    assert [env.reset(seed)[1]["a"]["seed"] for seed in (None, None, 20, None)] == [5, 6, 20, 21]


@pytest.mark.slow
def test_an_action_outside_its_space_is_clipped_and_counted(feeder, tmp_path):
    env = parallel_env(feeder(), agents=["a", "b"], gates=["day_ahead", "intraday"])
    seen, beyond = play(env, {"a": [-7, 0, 1e300]}, options={"out": tmp_path / "played"})
    assert env.clipped == {"a": 4}
    assert seen[-1][1]["a"]["clipped"] == env.results.metrics["clipped_actions"] == 4
    assert play(env, {"a": [-1, 0, 1]})[1] == beyond
    assert not env.clipped


@pytest.mark.slow
def test_a_bad_action_is_an_error_that_changes_nothing(feeder):
    env = parallel_env(feeder(), agents=["a", "b"], gates=["day_ahead"])
    with pytest.raises(RuntimeError, match="call reset"):
        env.step({})
    expected = play(env)[1]
    env.reset(seed=env.scenario.seed)
    for bad, message in [
        ({"b": [0, np.nan, 0]}, "b: the action for withheld_share is not a finite number"),
        ({"b": [np.inf, 0, 0]}, "b: the action for markup is not a finite number"),
        ({"b": [0, 0]}, "b: an action is one number for each of markup, withheld_share, request_factor"),
        ({"b": "high"}, "b: an action is one number"),
        ({}, "b: has no action"),
        ({"b": [0, 0, 0], "m": [0]}, "'m' is not one of the learners"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            env.step({"a": [1, 1, 1]} | bad)
    assert env.step({agent: env.default_action(agent) for agent in "ab"})[1] == expected
    with pytest.raises(RuntimeError, match="call reset"):
        env.step({})


@pytest.mark.parametrize(
    ("keys", "arguments", "message"),
    [
        ({}, {"agents": ["c"]}, "agents: 'c' is no VPP"),
        ({}, {"agents": "a"}, "agents: needs a list"),
        ({}, {"agents": ["a", "a"]}, "agents: needs a list"),
        ({}, {"agents": ["dso"], "gates": ["real_time"]}, "no learner decides at 'real_time'"),
        ({"dso__access": "static"}, {"agents": ["dso"]}, "the access 'static' renews none"),
        ({"dso__access": "integrated"}, {}, "one planner decides"),
    ],
)
def test_learners_and_gates_that_cannot_be_are_refused(feeder, keys, arguments, message):
    with pytest.raises(fm.InputError, match=message):
        parallel_env(feeder(**keys), **arguments)


def test_the_gymnasium_view_takes_one_learner(feeder):
    with pytest.raises(fm.InputError, match="has one learner, and got a, b"):
        SingleAgentEnv(parallel_env(feeder()))


@pytest.mark.slow
@pytest.mark.parametrize("example", ["three_vpps", "hydrogen_vpp", "suburb"])
def test_an_example_restarts_as_if_it_were_new(example, run, tmp_path):
    scenario = fm.load(example, {"days": 1} | ({} if example == "hydrogen_vpp" else HOURLY))
    owners = [vpp.name for vpp in scenario.vpps if vpp.assets or vpp.members]
    env = parallel_env(scenario, agents=owners or ["dso"])
    env.reset(seed=scenario.seed + 1)
    for _ in range(12):
        env.step({agent: env.action_space(agent).high / 4 for agent in env.agents})
    play(env, seed=scenario.seed, options={"out": tmp_path / "played"})
    assert_same_tables(env.results, run(scenario))
