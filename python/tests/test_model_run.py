"""A model run from Python: matrices from memory, frames, skims, selections, counts and an adjustment."""

import logging
import pickle

import numpy as np
import pandas as pd
import pytest

import dikin

SCENARIO = """network = "."
[[class]]
name = "car"
[[class]]
name = "truck"
demand = "absent_{period}.csv"
scale = 0.1
value_of_time = 2
[[period]]
name = "am"
[[period]]
name = "pm"
scale = 2
"""


@pytest.fixture
def day(tmp_path):
    (tmp_path / "node.csv").write_text("node_id,zone_id\n1,west\n2,east\n3,\n")
    (tmp_path / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,capacity,vdf_fftt,kind,signals\n"
        "a,1,3,false,500,2,road,2\nb,3,2,false,500,3,bridge,\n"
    )
    (tmp_path / "day.toml").write_text(SCENARIO)
    return tmp_path / "day.toml"


def grid(side=5):
    """Two-way streets, so congested that most pairs use several paths."""
    rng, nodes = np.random.default_rng(0), np.arange(side**2).reshape(side, side) + 1
    ends = np.r_[np.c_[nodes[:, :-1].ravel(), nodes[:, 1:].ravel()], np.c_[nodes[:-1].ravel(), nodes[1:].ravel()]]
    times = rng.uniform(1, 2, len(ends))
    links = {"from": ends[:, 0], "to": ends[:, 1], "free_flow_time": times, "capacity": 150, "directed": False}
    return links, rng.uniform(0, 10, (side**2, side**2))


def test_a_scenario_takes_its_matrices_from_memory_and_scales_them(day):
    cars = pd.DataFrame([[0, 100], [30, 0]], index=["west", "east"], columns=["west", "east"])
    trucks = pd.DataFrame({"origin": ["west"], "destination": ["east"], "trips": [50]})
    result = dikin.assign(day, {"car": cars, 1: trucks}, period="pm")
    assert result.flows == pytest.approx([210, 60, 210, 60])
    assert result.skims().zones == ["west", "east"]
    for demand, cause in [
        ({"car": cars}, "absent_pm.csv does not exist"),
        ({"truck": cars}, "`demand` is missing"),
        ({"car": cars, "truck": cars, "bus": cars}, "no class 'bus', but car, truck"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dikin.assign(day, demand, period="pm")


def test_a_keyword_that_replaces_a_factor_is_named(day, caplog):
    with caplog.at_level(logging.WARNING):
        dikin.assign(day, dict.fromkeys(["car", "truck"], np.ones((2, 2))), period="am", toll_factor=3)
    assert "takes the place of a class's factor of 0.5" in caplog.text


def test_a_frame_is_the_table_of_flows_with_the_networks_columns(day, tmp_path):
    result = dikin.assign(day, {0: np.ones((2, 2)), 1: np.ones((2, 2))}, period="am", output=tmp_path / "flows.csv")
    pd.testing.assert_frame_equal(result.to_frame(), pd.read_csv(tmp_path / "flows.csv"), check_like=True)
    frame = result.to_frame("kind", "signals")
    assert frame.kind.tolist() == ["road", "road", "bridge", "bridge"]
    assert frame.signals.sum() == 4
    skims = result.skims(attributes="signals").attributes
    assert skims["signals"].tolist() == skims["mean_signals"].tolist() == [[0, 2], [2, 0]]
    assert pickle.loads(pickle.dumps(result)).toll_revenues == [0, 0]


@pytest.mark.parametrize("proportional", [False, True])
def test_selections_and_skims_agree_with_a_walk_along_every_path(proportional):
    links, trips = grid()
    result = dikin.assign(links, trips, gap=1e-10, proportional=proportional)
    paths, noise = result.paths(), np.random.default_rng(1).uniform(size=len(links["from"]))
    for all_of, any_of in [([2, 4], []), ([], [0, 2, 44]), ([[0, 8], [2, 10]], [4, 12, 44])]:
        groups = [np.atleast_1d(own) for own in all_of] + [any_of] * bool(any_of)
        flows, matrix = np.zeros(len(result.flows)), np.zeros_like(trips)
        for path in paths:
            if all(set(group) & set(path.links) for group in groups):
                flows[path.links] += path.trips
                matrix[path.origin - 1, path.destination - 1] += path.trips
        selection = result.select_links(all_of=all_of, any_of=any_of)
        assert matrix.sum() > 0
        assert selection.flows == pytest.approx(flows, abs=1e-8)
        assert selection.trips == pytest.approx(matrix, abs=1e-8)
    assert result.select_links("2,3 and 3,4").flows == pytest.approx(result.select_links(all_of=[2, 4]).flows)

    totals = np.zeros_like(trips)
    for path in paths:
        totals[path.origin - 1, path.destination - 1] += path.trips * noise.repeat(2)[path.links].sum()
    assert result.skims(attributes={"noise": noise}).attributes["mean_noise"] == pytest.approx(totals / trips)


def test_a_turn_has_a_capacity():
    links = {"from": [1, 3, 1], "to": [3, 2, 2], "free_flow_time": [0, 0, 10], "delay": "constant"}
    result = dikin.assign(links, [[0, 100], [0, 0]], turns=[(1, 3, 2, 2, 10, 1, 1)], gap=1e-12)
    assert result.flows == pytest.approx([40, 40, 60])
    assert result.turn_times == {(0, 1): pytest.approx(10)}


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_an_adjustment_meets_its_counts_in_any_unit(unit):
    links, trips = grid()
    links["capacity"] *= unit
    counts = dikin.assign(links, unit * trips).to_frame()[::3].set_index(["from", "to"])[["flow"]]
    prior = unit * trips * np.random.default_rng(2).lognormal(0, 0.3, (25, 1))
    found = dikin.adjust(links, prior, counts=counts)
    assert np.diag(found.trips[0]) == pytest.approx(np.diag(prior))
    validation = dikin.assign(links, found.trips[0]).validate(counts)
    assert validation.vehicles == pytest.approx(counts.flow.to_numpy())
    assert validation.percent_rmse == pytest.approx(found.after.percent_rmse, abs=0.05)
    assert found.after.percent_rmse < found.before.percent_rmse / 4
    assert found.held_out_after.counts == found.held_out_before.counts > 0


def test_one_period_is_checked_against_its_own_counts(day):
    result = dikin.assign(day, {0: [[0, 100], [0, 0]], 1: np.zeros((2, 2))}, period="am", zones=["west", "east"])
    counts = {"link_id": "a", "period": ["am", "pm", None], "count": [80, 5, 100], "screenline": ["x", "x", pd.NA]}
    validation = result.validate(counts)
    assert validation.vehicles.tolist() == [80, 100]
    assert validation.screenlines["x, am"].assigned == 100
