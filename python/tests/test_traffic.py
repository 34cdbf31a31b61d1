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
