"""Traffic assignment beside tap-b and AequilibraE. Each solver reports its own relative gap."""

import gzip
import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .common import Array, Dikin, show


def text_of(path: Path) -> str:
    packed = path.read_bytes()
    return (gzip.decompress(packed) if packed.startswith(b"\x1f\x8b") else packed).decode("latin-1")


def body_of(path: Path) -> str:
    return re.sub("~.*", "", text_of(path).partition("<END OF METADATA>")[2])


@dataclass
class Roads:
    net: Path
    trips: Path
    toll_factor: float
    distance_factor: float

    def tag(self, name: str, default: int = 0) -> int:
        found = re.search(rf"<{name}>\s*(\d+)", text_of(self.net))
        return int(found[1]) if found else default

    def links(self) -> Array:
        return np.loadtxt(body_of(self.net).replace(";", " ").splitlines(), usecols=range(9))

    def demand(self) -> Array:
        matrix = np.zeros((self.tag("NUMBER OF ZONES"),) * 2)
        for origin, entries in re.findall(r"Origin\s*(\d+)([^O]*)", body_of(self.trips)):
            for destination, trips in re.findall(r"(\d+)\s*:\s*([^;\s]+)", entries):
                matrix[int(origin) - 1, int(destination) - 1] += float(trips) * (origin != destination)
        return matrix


def tap_b(program: Path, roads: Roads, gap: float, limit: float) -> tuple[float, float]:
    """By its own clock, which leaves out reading and the first bushes."""
    factors = f"<TOLL FACTOR> {roads.toll_factor}\n<DISTANCE FACTOR> {roads.distance_factor}\n<END OF METADATA>"
    settings = {
        "NETWORK FILE": "net.txt",
        "TRIPS FILE": "trips.txt",
        "FILE PATH": "./",
        "DATA PATH": "./",
        "CONVERGENCE GAP": gap,
        "MAX RUN TIME": limit,
        "MAX ITERATIONS": 10**6,
        "NUMBER OF THREADS": os.cpu_count(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, path in [("net.txt", roads.net), ("trips.txt", roads.trips)]:
            Path(folder, name).write_text(text_of(path).replace("<END OF METADATA>", factors))
        Path(folder, "run.txt").write_text("".join(f"<{key}> {value}\n" for key, value in settings.items()))
        log = subprocess.run(
            [program.resolve(), "run.txt"], cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    reached, seconds = re.findall(r"gap ([-+.\de]+).*time ([.\d]+)", log)[-1]
    return float(seconds), float(reached)


def aequilibrae(roads: Roads, gap: float) -> tuple[float, float]:
    """Biconjugate Frank-Wolfe, its best. It takes no time of 0 and no power below 1, so those are raised."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae import paths
    from aequilibrae.matrix import AequilibraeMatrix

    tail, head, capacity, length, free, b, power, _, toll = roads.links().T
    trips, graph, demand = roads.demand(), paths.Graph(), AequilibraeMatrix()
    ends = {"link_id": 1 + np.arange(len(tail)), "a_node": tail.astype(int), "b_node": head.astype(int), "direction": 1}
    delays = {"capacity": capacity, "free": free.clip(1e-9), "b": b, "power": power.clip(1)}
    graph.network = pd.DataFrame(ends | delays | {"charge": roads.toll_factor * toll + roads.distance_factor * length})
    graph.prepare_graph(1 + np.arange(len(trips)))
    graph.set_graph("free")
    graph.set_blocked_centroid_flows(roads.tag("FIRST THRU NODE", 1) > 1)
    demand.create_empty(zones=len(trips), matrix_names=["all"], memory_only=True)
    demand.index[:], demand.matrices[..., 0] = graph.centroids, trips
    demand.computational_view(["all"])

    travellers, job = paths.TrafficClass("all", graph, demand), paths.TrafficAssignment()
    if graph.network["charge"].any():
        travellers.set_fixed_cost("charge")
    job.set_classes([travellers])
    job.set_vdf("BPR")
    job.set_vdf_parameters({"alpha": "b", "beta": "power"})
    job.set_capacity_field("capacity")
    job.set_time_field("free")
    job.set_algorithm("bfw")
    job.rgap_target, job.max_iter = gap, 1000
    started = time.perf_counter()
    job.execute()
    return time.perf_counter() - started, job.assignment.rgap


def compare(dikin: Dikin, roads: Roads, gap: float, tap: Path | None, loose_gap: float, limit: float) -> None:
    def own(target: float) -> tuple[str, float]:
        factors = ["--toll-factor", roads.toll_factor, "--distance-factor", roads.distance_factor]
        run, case = dikin.run("assign", roads.net, roads.trips, "--gap", target, *factors), f"{name} {target:.0e}"
        show(case, "dikin", run["seconds"], run["gap"], run["seconds"])
        return case, run["seconds"]

    name = roads.net.name.split("_")[0]
    case, seconds = own(gap)
    if tap:
        show(case, "tap-b", *tap_b(tap, roads, gap, limit), seconds)
    if loose_gap:
        case, seconds = own(loose_gap)
        show(case, "aequilibrae", *aequilibrae(roads, loose_gap), seconds)
