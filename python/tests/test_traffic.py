import json
import shutil
import subprocess

import numpy as np
import openmatrix
import pandas as pd
import pytest

import dikin
import dikin.omx

# From 1 to 2 by 3 takes 10 + flow, and by 4 always 20.
LINKS = {
    "from": [1, 3, 1, 4],
    "to": [3, 2, 4, 2],
    "free_flow_time": [10, 0, 20, 0],
    "capacity": 10,
    "alpha": [1, 0, 0, 0],
    "beta": 1,
    "length": [1, 2, 3, 4],
}
DEMAND = np.array([[0, 25], [0, 0]])


@pytest.mark.parametrize("form", [dict, pd.DataFrame, lambda links: pd.DataFrame(links, dtype=float).to_records()])
def test_a_table_of_links_and_a_matrix(form):
    result = dikin.assign(form(LINKS), DEMAND, gap=1e-12)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.flows, [10, 10, 15, 15])


def test_skims_paths_turns_and_selected_links():
    result = dikin.assign(LINKS, DEMAND, turns=[(1, 3, 2, 4.0)], gap=1e-12)
    np.testing.assert_allclose(result.skims().cost, [[0, 20], [np.inf, 0]])
    assert result.turn_volumes() == pytest.approx({(0, 1): 6, (2, 3): 19})
    assert {tuple(path.links): path.trips for path in result.paths()} == pytest.approx({(0, 1): 6, (2, 3): 19})
    np.testing.assert_allclose(result.select_link(1).trips, [[0, 6], [0, 0]])
    assert dikin.assign(LINKS, DEMAND, turns=[(1, 3, 2, 4.0)], warm_start=result).iterations == 0


def test_classes_and_the_system_optimum():
    trucks = dikin.Class(DEMAND / 25, name="truck", equivalent=3, barred=np.array([False, False, True, False]))
    result = dikin.assign(LINKS, [dikin.Class(DEMAND, tolls=[4, 0, 0, 0], value_of_time=2), trucks], gap=1e-12)
    np.testing.assert_allclose(result.class_flows, [[5, 5, 20, 20], [1, 1, 0, 0]])
    assert result.skims("truck").distance[0, 1] == 3
    np.testing.assert_allclose(dikin.assign(LINKS, DEMAND, objective="system", gap=1e-12).marginal_tolls, [5, 0, 0, 0])


def test_files_and_labelled_frames(tmp_path):
    net = tmp_path / "net.tntp"
    net.write_text("<NUMBER OF ZONES> 2\n<END OF METADATA>\n1 2 10 0 10 1 1\n1 2 10 0 20 0 1\n")
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n1,2,25\n")
    (tmp_path / "scenario.toml").write_text("network = 'net.tntp'\n[[class]]\ndemand = 'trips.csv'\n")
    reversed_frame = pd.DataFrame(DEMAND.T, [2, 1], [2, 1])
    for given in [(net, tmp_path / "trips.csv"), (net, DEMAND), (net, reversed_frame), (tmp_path / "scenario.toml",)]:
        np.testing.assert_allclose(dikin.assign(*given, gap=1e-12).flows, [10, 15])


def test_omx_goes_both_ways_with_the_reference_library(tmp_path):
    with openmatrix.open_file(str(tmp_path / "demand.omx"), "w") as file:
        file["trips"] = DEMAND.T.astype(float)
        file.create_mapping("taz", [2, 1])
    dikin.assign(LINKS, tmp_path / "demand.omx", gap=1e-12).skims().write_omx(tmp_path / "skims.omx")
    with openmatrix.open_file(str(tmp_path / "skims.omx")) as file:
        assert (sorted(file.list_matrices()), file.mapping("zone")) == (
            ["cost", "distance", "time", "toll"],
            {1: 0, 2: 1},
        )
        assert file["time"][0, 1] == pytest.approx(20)
    with pytest.raises(ValueError, match="name one of its matrices"):
        dikin.omx.read(tmp_path / "skims.omx")


@pytest.mark.parametrize(
    ("links", "demand", "message"),
    [
        (LINKS | {"capacity": [10, np.nan, 1, 1]}, DEMAND, "link 2 .3 to 2.: the capacity is NaN"),
        (LINKS | {"length": [1, 2]}, DEMAND, "`length` has 2 entries"),
        ({"from": [1], "to": [2]}, DEMAND, "no column `free_flow_time`"),
        (LINKS, DEMAND.T, "no path"),
        (LINKS, [[0, 1, 2]], "shape"),
        (LINKS, [[0, np.nan], [0, 0]], "NaN trips"),
    ],
)
def test_mistakes_are_ordinary_exceptions(links, demand, message):
    with pytest.raises(ValueError, match=message):
        dikin.assign(links, demand)


def test_directions_are_followed_and_unused_columns_are_named():
    links = {"a_node": [1, 1], "b_node": [2, 2], "free_flow_time_ab": [1, 5], "free_flow_time_ba": [2, 6], "alpha": 0}
    links["capacity"] = 1
    with pytest.warns(UserWarning, match="not used: lanes"):
        result = dikin.assign(links | {"direction": [-1, 0], "lanes": 2}, [[0, 100], [7, 0]])
    assert (list(result.flows), list(result.times)) == ([7, 100, 0], [2, 5, 6])
    assert list(dikin.assign(links | {"directed": [False, True]}, [[0, 100], [7, 0]]).flows) == [100, 7, 0]
    with pytest.raises(ValueError, match="`direction` has `2`"):
        dikin.assign(links | {"direction": [1, 2]}, DEMAND)


def test_named_zones_go_before_a_lookup_and_a_picked_matrix_is_a_demand(tmp_path):
    with openmatrix.open_file(str(tmp_path / "demand.omx"), "w") as file:
        file["trips"] = DEMAND.astype(float)
        file.create_mapping("district", [7, 7])
    assert dikin.assign(LINKS, tmp_path / "demand.omx", zones=[1, 2]).flows.sum() == pytest.approx(50)
    picked = dikin.omx.read(tmp_path / "demand.omx", "trips")
    assert dikin.assign(LINKS, picked, zones=[1, 2]).flows.sum() == pytest.approx(50)
    with pytest.raises(ValueError, match="zone 7 names two rows"):
        dikin.assign(LINKS, picked)


def test_a_formula_gives_the_means_the_totals_and_a_subarea_of_its_equilibrium():
    result = dikin.assign(LINKS | {"formula": "t0 * (1 + alpha * x^beta)"}, DEMAND, gap=1e-12)
    assert result.skims().mean_distance[0, 1] == pytest.approx((10 * 3 + 15 * 7) / 25)
    assert (result.vehicle_distances, result.vehicle_times) == (pytest.approx([135]), pytest.approx([500]))
    assert result.subarea([3]) == pytest.approx({(1, 2): 10})


def test_the_command_runs_a_day_from_the_reference_librarys_omx_to_skims_that_it_reads(tmp_path):
    program = shutil.which("dikin")
    if program is None:
        pytest.skip("the command is not on the path")
    (tmp_path / "node.csv").write_text("node_id,zone_id\n1,10\n2,20\n")
    (tmp_path / "link.csv").write_text(
        "link_id,from_node_id,to_node_id,directed,free_flow_time,capacity,alpha,beta\n1,1,2,false,10,100,1,1\n"
    )
    with openmatrix.open_file(str(tmp_path / "trips.omx"), "w") as file:
        file["am"], file["pm"] = np.array([[0, 0], [200, 0]], np.float32), np.array([[0, 50], [0, 0]], np.int16)
        file.create_mapping("taz", [20, 10])
        assert file["am"].compression == "gzip"
    (tmp_path / "day.toml").write_text(
        'network = "."\n[[class]]\ndemand = "trips.omx"\nmatrix = "{period}"\n'
        '[[period]]\nname = "am"\ncapacity_factor = 2\n[[period]]\nname = "pm"\n'
    )
    command = [program, "assign", "day.toml", "--skims", "skims.omx", "--json"]
    assert json.loads(subprocess.check_output(command, cwd=tmp_path))["total_cost"] == pytest.approx(4750)
    for period, times in {"am": [[0, 20], [10, 0]], "pm": [[0, 10], [15, 0]]}.items():
        with openmatrix.open_file(str(tmp_path / f"skims_{period}.omx")) as file:
            assert (tuple(file.shape()), file.mapping("zone"), len(file.list_matrices())) == ((2, 2), {10: 0, 20: 1}, 7)
            assert np.array(file["mean_time"]) == pytest.approx(np.array(times))
    assert dikin.assign(tmp_path / "day.toml", period="pm").total_cost == pytest.approx(750)


RING = {"from": [0, 1, 2, 3], "to": [1, 2, 3, 0], "free_flow_time": [1, 2, 4, 8], "capacity": 1e9}


def test_results_are_in_the_order_of_the_demand():
    trips, zones = np.array([[0, 7, 0], [0, 0, 0], [5, 0, 0]]), [3, 1, 2]
    frame = pd.DataFrame(trips, index=zones, columns=zones)
    for demand, given in (trips, zones), (frame, None), (frame.sort_index().sort_index(axis=1), zones):
        result = dikin.assign(RING, demand, zones=given)
        assert result.skims().zones == result.select_link(0).zones == zones
        assert (trips * result.skims().cost).sum() == pytest.approx(7 * 9 + 5 * 4)
        np.testing.assert_allclose(result.select_link(0).trips, trips * (trips == 7))


def test_a_frame_is_read_as_its_file_would_be():
    trips = [[0, 9, 0], [0, 0, 0], [0, 0, 0]]
    assert list(dikin.assign(RING, pd.DataFrame(trips, index=[0, 1, 2], columns=[0, 1, 2])).flows) == [9, 0, 0, 0]
    with pytest.warns(UserWarning, match="default labels"):
        assert list(dikin.assign(RING, pd.DataFrame(trips)).flows) == [0, 9, 0, 0]
    for headings in ["Origin", "Destination", "Trips"], ["o_zone_id", "d_zone_id", "volume"]:
        pairs = pd.DataFrame([[0, 1, 1], [1, 2, 2], [2, 3, 3]], columns=headings)
        assert list(dikin.assign(RING, pairs).flows) == [1, 2, 3, 0]


@pytest.mark.parametrize("null", [None, pd.NA])
def test_masks_and_tolls_may_follow_the_rows_of_a_table(null):
    links = {"from": [1, 1, 3], "to": [2, 3, 2], "direction": [0, 1, 0], "free_flow_time": [10, 2, 2]}
    links |= {"capacity_ab": 1e9, "capacity_ba": [1e9, null, 1e9]}
    for options in {"barred": [False, True, False]}, {"tolls": [0, 9, 0], "toll_factor": 1}:
        assert list(dikin.assign(links, dikin.Class(DEMAND, **options)).flows) == [25, 0, 0, 0, 0]
    with pytest.raises(ValueError, match="5 links"):
        dikin.assign(links, dikin.Class(DEMAND, barred=[False, True]))


@pytest.mark.parametrize(("kind", "mark"), [(np.float64, np.nan), (np.int32, 9999), (np.float32, -0.1), (float, 9999)])
def test_cells_of_an_omx_matrix_without_a_value_have_no_trips(tmp_path, kind, mark):
    with openmatrix.open_file(str(path := tmp_path / "trips.omx"), "w") as file:
        file["trips"] = np.array([[mark, 5], [mark, 0]], dtype=kind)
        file["trips"].attrs["NA"] = mark
    assert list(dikin.assign(RING, path).flows) == [0, 5, 0, 0]
    with pytest.warns(UserWarning, match="2 cells"):
        assert list(dikin.assign(RING, dikin.omx.read(path)).flows) == [0, 5, 0, 0]


def test_skims_of_a_network_with_turns_at_ten_thousand_nodes():
    n = 72
    blocks = [(i, i + 1) for i in range(n * n) if (i + 1) % n] + [(i, i + n) for i in range(n * n - n)]
    roads = np.array([(end, n * n + k) for k, ends in enumerate(blocks) for end in ends])
    links = {"from": roads[:, 0], "to": roads[:, 1], "directed": False, "free_flow_time": 1, "capacity": 1e9}
    result = dikin.assign(links, DEMAND, zones=[0, n * n - 1], turns=[(a, b, a, np.inf) for a, b in roads])
    assert result.skims().cost[0, 1] == pytest.approx(4 * (n - 1))
