//! `scenario.toml`, and the tables that `assign` writes.

use dikin::io::read_scenario;
use dikin::traffic::Delay;

use crate::support::{Folder, assert_close, assert_refused};

const SCENARIO: &str = "network = 'net.tntp'\nlinks = 'links.csv'\nturns = 'turns.csv'\n\
    [[link]]\nlink_id = 1\npreload = 1\n\
    [[class]]\nname = 'car'\ndemand = 'trips.tntp'\ntoll_factor = 0\ndistance_factor = 0\n\
    [[class]]\nname = 'truck'\ndemand = 'trucks.csv'\nscale = 0.5\nequivalent = 2\nvalue_of_time = 4\ntolls = 'tolls.csv'\nbarred = 'barred.csv'\n";

/// Cars choose between 10 + flow and a constant 20. Trucks must take the first, and all pay for a turn.
fn region() -> Folder {
    let folder = crate::tntp::folder(crate::tntp::NET, crate::tntp::TRIPS);
    folder.write("scenario.toml", SCENARIO);
    folder.write("links.csv", "link_id,delay,free_flow_time\n2,Constant,20\n");
    folder.write("turns.csv", "from,via,to,penalty\n1,70,2,0.5\n");
    folder.write("trucks.csv", "origin,destination,trips\n1,2,4\n");
    folder.write("tolls.csv", "from,to,toll\n70,2,8\n");
    folder.write("barred.csv", "link_id\n2\n");
    folder
}

#[test]
fn a_scenario_gives_every_table() {
    let folder = region();
    let exit = folder.run(
        "assign scenario.toml --gap 1e-12 --json -o flows.csv --skims skims.csv --paths paths.csv --turn-volumes turned.csv \
         --select-link 1 --select-flows through.csv --select-matrix matrix.csv",
    );
    assert_close(&[exit.json()["total_cost"].as_f64().unwrap()], &[20.0 * 20.5 + 2.0 * 22.5], 1e-8);
    let column =
        |name, heading, expected: &[f64]| assert_close(&folder.column(name, heading), expected, 1e-8);
    column("flows.csv", "flow", &[9.0, 15.0, 24.0, 0.0, 0.0]);
    column("flows.csv", "flow_truck", &[2.0, 0.0, 2.0, 0.0, 0.0]);
    column("turned.csv", "flow", &[5.0, 15.0, 2.0]);
    column("matrix.csv", "trips", &[5.0, 2.0]);
    column("through.csv", "flow", &[5.0, 0.0, 5.0, 0.0, 0.0, 2.0, 0.0, 2.0, 0.0, 0.0]);
    // Zone 3 has no trips, and nothing leaves zone 2.
    let none = f64::INFINITY;
    assert_close(
        &folder.column("skims.csv", "cost")[9..],
        &[0.0, 22.5, 0.0, none, 0.0, none, none, 0.0, 0.0],
        1e-8,
    );
    assert!(folder.read("paths.csv").ends_with("\ntruck,1,2,2.0,1 70 2,1 3\n"));

    folder.run("assign scenario.toml --method bfw --paths paths.csv").assert_refused(&["keep no paths"]);
    folder
        .run("assign scenario.toml --select-link 1,70 --select-matrix matrix.csv")
        .assert_refused(&["several links"]);
    assert_eq!(folder.run("assign net.tntp trips.tntp --objective system --gap 1e-12 -o flows.csv").code, 0);
    column("flows.csv", "marginal_toll", &[2.5, 0.0, 0.0, 0.0, 0.0]);
}

#[test]
fn later_changes_to_a_link_go_over_earlier_ones() {
    let folder = Folder::new();
    folder.write("net.tntp", "<END OF METADATA>\n1 2 100 1 10 0.15 4\n2 1 100 1 10 0.15 4\n");
    folder.write("trips.csv", "1,2,5\n");
    let text = "network = 'net.tntp'\n[all_links]\ndelay = 'conical'\nalpha = 5\n[[link]]\nfrom = 1\nto = 2\ncapacity = 50\n\
        [[link]]\nfrom = 2\nto = 1\ndelay = 'akcelik'\nperiod = 60\nj = 0.4\n[[class]]\ndemand = 'trips.csv'\n";
    let delays: Vec<Delay> = read_scenario(folder.write("scenario.toml", text))
        .unwrap()
        .network
        .links()
        .iter()
        .map(|link| link.delay)
        .collect();
    assert_eq!(delays, [Delay::conical(10.0, 50.0, 5.0), Delay::akcelik(10.0, 100.0, 60.0, 0.4)]);
}

#[test]
fn faults_are_refused_with_file_place_and_cause() {
    let cases: [(&str, String, &[&str]); 9] = [
        ("scenario.toml", SCENARIO.replace("equivalent", "pce"), &["line 16", "unknown key `pce`"]),
        ("scenario.toml", SCENARIO.replace("link_id = 1", "link_id = 9"), &["line 4", "no link 9"]),
        ("scenario.toml", SCENARIO.replace("preload = 1", "delay = 'conical'"), &["line 4", "needs `alpha`"]),
        ("scenario.toml", SCENARIO.replace("preload = 1", "j = 1"), &["line 4", "does not take"]),
        ("scenario.toml", SCENARIO.replace("'truck'", "'car'"), &["two classes"]),
        ("links.csv", "link_id,capasity\n1,5\n".into(), &["line 1", "unknown column `capasity`"]),
        ("turns.csv", "from,via,to,penalty\n1,70,3,1\n".into(), &["line 2", "no link from 70 to 3"]),
        ("turns.csv", "from,via,to,penalty\n1,70,2,\n".into(), &["line 2", "`penalty` is missing"]),
        ("tolls.csv", "from,to,toll\n70,2,\n".into(), &["line 2", "`toll` is missing"]),
    ];
    for (name, contents, parts) in cases {
        let folder = region();
        folder.write(name, contents);
        assert_refused(read_scenario(folder.path("scenario.toml")), &[&[name], parts].concat());
    }
    let folder = region();
    folder.write("turns.csv", "from,via,to,penalty\n1,70,2,ban\n");
    folder.run("assign scenario.toml").assert_refused(&["class car", "no path"]);
}
