"""Times dikin beside other solvers, in one run and to one accuracy."""

import argparse
from pathlib import Path

from . import assignment, families, jobs, matching, programs, rules, sequences, sweeps
from .common import Dikin


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/peers", description=__doc__)
    parser.add_argument("--dikin", type=Path, default=Path("target/release/dikin"), help="the program to time")
    parser.add_argument("--limit", type=float, default=120, help="seconds after which a peer is stopped")
    kinds = parser.add_subparsers(dest="job", required=True)

    job = kinds.add_parser("jobs", help="generated jobs, each beside its specialist")
    job.add_argument("cases", nargs="*", metavar="JOB[:SIZE]", default=list(jobs.JOBS), help=", ".join(jobs.JOBS))

    kinds.add_parser("sweeps", help="a lasso's path, and batches of small fits")
    kinds.add_parser("sequences", help="nearby quadratic programs, through the Python package")

    job = kinds.add_parser("points", help="transport between two clouds of points")
    cases = ["8000:3", "8000:30:0.03", "100000:2"]
    job.add_argument("cases", nargs="*", metavar="COUNT:DIMENSIONS[:ENTROPY]", default=cases)

    kinds.add_parser("matching", help="graph matching, through the Python package")

    job = kinds.add_parser("families", help="generated problems, to a relative error of 1e-6")
    job.add_argument("cases", nargs="*", metavar="FAMILY[:SIZE[:PEER,...]]", default=list(families.FAMILIES))
    job.add_argument("--write", type=Path, metavar="FOLDER", help="only write the problems there")

    job = kinds.add_parser("programs", help="MPS and QPS files")
    job.add_argument("folders", nargs="+", type=Path, help="each with gzipped files and optima.csv: name, optimum")
    job.add_argument("--peers", nargs="+", choices=["clarabel", "piqp", "highs"], default=["clarabel", "piqp"])

    job = kinds.add_parser("traffic", help="a TNTP network")
    job.add_argument("net", type=Path)
    job.add_argument("trips", type=Path)
    job.add_argument("--gap", type=float, default=1e-10)
    job.add_argument("--toll-factor", type=float, default=0)
    job.add_argument("--distance-factor", type=float, default=0)
    job.add_argument("--tap-b", type=Path, metavar="PROGRAM", help="a build of tap-b")
    job.add_argument("--aequilibrae-gap", type=float, default=1e-4, help="its own target, or 0 to leave it out")

    args = parser.parse_args()
    dikin = Dikin(args.dikin)
    if args.job == "jobs":
        for case in args.cases:
            jobs.compare(dikin, case, args.limit)
    elif args.job == "sweeps":
        sweeps.path(dikin)
        sweeps.batch(dikin, "orthant")
        sweeps.batch(dikin, "simplex")
    elif args.job == "sequences":
        for name in sequences.SEQUENCES:
            sequences.compare(name)
    elif args.job == "points":
        for case in args.cases:
            rules.compare_transport(dikin, case)
    elif args.job == "matching":
        matching.compare()
    elif args.job == "families":
        for case in args.cases:
            families.compare(dikin, case, args.limit, args.write)
    elif args.job == "programs":
        programs.compare(dikin, args.folders, args.peers, args.limit)
    else:
        roads = assignment.Roads(args.net, args.trips, args.toll_factor, args.distance_factor)
        assignment.compare(dikin, roads, args.gap, args.tap_b, args.aequilibrae_gap, args.limit)


main()
