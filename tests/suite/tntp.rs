//! TNTP files as they are published, and what is said when one is wrong.

use dikin::io::read_traffic;
use dikin::traffic::{Delay, Method, assign};

use crate::input::encodings;
use crate::support::{Folder, assert_refused};
use crate::traffic::settings;

/// Two parallel links from 1 to 70, of costs 10 + flow and 12 + 2 + 1, then a free one to 2.
/// The way through zone 3 would be free too, but is blocked.
pub const NET: &str = "<NUMBER OF ZONES> 3\n<NUMBER OF NODES> 70\n<FIRST THRU NODE> 4 zones é first\n<NUMBER OF LINKS> 5\n\
    <TOLL FACTOR>0.5\n<DISTANCE FACTOR> 2\n<ORIGINAL HEADER>~ from to ;\n<END OF METADATA> remark\n\n~ from to capacity ;\n\
    \t1\t70\t10\t0\t10\t1\t1\t0\t0\t1\t;\n\
    1 70 1 0.5 6 1 0 0 4 1;\n\
    70 2 0 0 0 0.15 4 0 0 1 ; ~ a connector\n\
    1 3 1 0 0 0 0 0 0 1\n\
    3 2 1 0 0 0 0.5 0 0 1 ;\n";
pub const TRIPS: &str = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 27.0\n<END OF METADATA>\n~ remark é\nOrigin \t1\n 1 : 7.0;2:20;\n\n 3 :\t0.0\nORIGIN 2\n";

pub fn folder(net: impl AsRef<[u8]>, trips: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::new();
    folder.write("net.tntp", net);
    folder.write("trips.tntp", trips);
    folder
}

#[test]
fn every_published_quirk_is_read_in_every_encoding() {
    for (net, trips) in encodings(NET).into_iter().zip(encodings(TRIPS)) {
        let folder = folder(net, trips);
        let scenario = read_traffic(folder.path("net.tntp"), folder.path("trips.tntp")).unwrap();
        assert_eq!(scenario.network.links()[4].delay, Delay::bpr(0.0, 1.0, 0.0, 0.5));
        let assignment = assign(&scenario, &settings(Method::Auto, 1e-12)).unwrap();
        assert!(
            assignment.flows.iter().zip([5.0, 15.0, 20.0, 0.0, 0.0]).all(|(a, b)| (a - b).abs() < 1e-9),
            "{:?}",
            assignment.flows
        );
        assert_eq!(assignment.intrazonal_trips, 7.0);
    }
}

#[test]
fn the_command_writes_a_row_for_each_link_and_flags_override_the_factors() {
    let folder = folder(NET, TRIPS);
    let exit = folder.run(
        "assign net.tntp trips.tntp --json --gap 1e-12 --toll-factor 0 --distance-factor 0 -o flows.csv",
    );
    assert!(exit.code == 0 && !exit.err.contains("warning"), "{}", exit.err);
    assert!((exit.json()["objective"].as_f64().unwrap() - 238.0).abs() < 1e-9);
    let table = folder.read("flows.csv");
    let rows: Vec<Vec<&str>> = table.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(
        (rows.len(), &rows[0][..4], &rows[2][..2]),
        (6, &["from", "to", "flow", "cost"][..], &["1", "70"][..])
    );
    assert!((rows[2][2].parse::<f64>().unwrap() - 18.0).abs() < 1e-9 && rows[2][3] == "12.0");
}

#[test]
fn without_a_first_through_node_zones_are_open_and_wrong_counts_only_warn() {
    let net = NET.replace("<FIRST THRU NODE>", "<REMARK>").replace("LINKS> 5", "LINKS> 6");
    let exit = folder(net, TRIPS.replace("27.0", "30")).run("assign net.tntp trips.tntp --json");
    assert_eq!((exit.code, exit.json()["objective"].as_f64()), (0, Some(0.0)));
    assert!(
        exit.err.contains("net.tntp: <NUMBER OF LINKS> is 6")
            && exit.err.contains("trips.tntp: <TOTAL OD FLOW> is 30")
    );
}

#[test]
fn unreachable_trips_stop_the_command_unless_they_are_dropped() {
    let folder = folder(NET, format!("{TRIPS} 1 : 4;"));
    let exit = folder.run("assign net.tntp trips.tntp");
    assert!(
        exit.code == 2
            && ["trips.tntp", "1 origin-destination pair", "2 to 1"]
                .iter()
                .all(|part| exit.err.contains(part)),
        "{}",
        exit.err
    );
    assert_eq!(
        folder.run("assign net.tntp trips.tntp --drop-unreachable --json").json()["dropped_trips"],
        4.0
    );
}

#[test]
fn faults_are_refused_with_file_place_and_cause() {
    let refuses = |net: &str, trips: &str, parts: &[&str]| {
        let folder = folder(net, trips);
        assert_refused(read_traffic(folder.path("net.tntp"), folder.path("trips.tntp")), parts);
    };
    refuses(&NET.replace("1 0.5 6", "1 0,5 6"), TRIPS, &["net.tntp", "line 12", "length", "`0,5`"]);
    refuses(&NET.replace("1 0.5 6", "1 6"), TRIPS, &["net.tntp", "line 12", "9 fields"]);
    refuses(&NET.replace("1 0.5 6", "1 0.5 -6"), TRIPS, &["line 12", "free-flow time is -6"]);
    refuses(&NET.replace("70 2 0 0 0", "70 2 0 0 1"), TRIPS, &["line 13", "capacity is 0"]);
    refuses(&NET.replace("0.5\n<DIST", "half\n<DIST"), TRIPS, &["line 5", "TOLL FACTOR"]);
    refuses(&NET.replace("<END OF METADATA>", ""), TRIPS, &["line 11", "END OF METADATA"]);
    refuses(TRIPS, NET, &["net.tntp", "line 5"]);
    refuses(NET, &TRIPS.replace("2:20", "2:-20"), &["trips.tntp", "line 6", "-20"]);
    refuses(NET, &TRIPS.replace("2:20", "2 20"), &["trips.tntp", "line 6", "destination : trips"]);
    refuses(NET, &TRIPS.replace("2:20", "2:"), &["line 6", "missing"]);
    refuses(NET, &TRIPS.replace("Origin \t1", ""), &["before the first `Origin`"]);
}
