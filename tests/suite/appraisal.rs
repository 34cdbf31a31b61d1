//! What `compare` says of each class, and selections and skims of several links.

use crate::agencies::{CLASS, cost, folder};
use crate::support::assert_close;

#[test]
fn the_benefit_is_the_saving_of_those_who_travelled_and_half_that_of_new_trips() {
    let links = "link_id,from_node_id,to_node_id,capacity,vdf_fftt,alpha,length\nold,1,2,1,10,0,8\nside,1,3,1,4,0,1\n";
    let classes = |trips: &str| {
        format!(
            "[[class]]\nname = 'car'\ndemand = '{trips}'\nvalue_of_time = 0.5\n{CLASS}name = 'van'\nequivalent = 2\nvalue_of_time = 0.1\n"
        )
    };
    let base = format!(
        "network = '.'\n{}[[period]]\nname = 'am'\n[[period]]\nname = 'pm'\nscale = 2",
        classes("demand.csv")
    );
    let bridge =
        "[[new_link]]\nfrom = 1\nto = 2\ndelay = 'constant'\nfree_flow_time = 4\nlength = 3\ntoll = 1";
    let scheme = format!("base = 'base.toml'\n{}{bridge}", classes("more.csv"));
    let more = "origin,destination,trips\n1,3,5\n1,2,140\n2,2,9\n";
    let folder =
        folder(&[("link.csv", links), ("base.toml", &base), ("s.toml", &scheme), ("more.csv", more)]);
    let summary = folder.run("compare base.toml s.toml --json --report r.html").json();
    let keys = ["vehicle_time", "vehicle_distance", "toll_revenue", "benefit", "benefit_in_money"];
    let [car, van] = [0, 1].map(|class| keys.map(|key| summary["classes"][class][key].as_f64().unwrap()));
    // A car's cost falls from 10 to 6, and a van keeps off the bridge. The day has three times the trips.
    assert_close(
        &car,
        &[560.0 + 20.0 - 1000.0, 420.0 + 5.0 - 800.0, 140.0, 480.0, 240.0].map(|own| 3.0 * own),
        1e-6,
    );
    assert_close(&van, &[0.0; 5], 1e-6);
    assert!(folder.read("r.html").contains("<td>1,440</td><td>720</td>"));

    folder.write("other.toml", "base = 'base.toml'\n[[period]]\nname = 'day'");
    let exit = folder.run("compare base.toml other.toml --json");
    assert!(exit.json()["classes"][0]["benefit"].is_null() && exit.err.contains("different periods"));
}

#[test]
fn the_command_joins_selected_links_and_skims_a_column() {
    let links = "link_id;from_node_id;to_node_id;capacity;vdf_fftt;noise\na;1;4;9e9;1;0,5\nb;3;4;9e9;1;\nc;4;2;9e9;1;2\nd;4;3;9e9;1;4\n";
    let folder =
        folder(&[("link.csv", links), ("demand.csv", "origin,destination,trips\n1,2,1\n3,2,10\n1,3,100\n")]);
    let selected = |query: &str| {
        let mut command = folder.command("assign . --select-matrix m.csv --select-link");
        let exit = crate::support::Exit::of(command.arg(query));
        if exit.code == 0 { Ok(folder.column("m.csv", "trips").iter().sum::<f64>()) } else { Err(exit.err) }
    };
    for (query, right) in [("a and c", 1.0), ("a OR 4,2", 111.0), ("(a or b) and c", 11.0), ("a and b", 0.0)]
    {
        assert_eq!(selected(query), Ok(right), "{query}");
    }
    assert!(selected("a or b and c").unwrap_err().contains("brackets"));
    cost(&folder, ". --skims s.csv --skim-attribute noise");
    assert_eq!(
        ["noise", "mean_noise"].map(|heading| folder.column("s.csv", heading)[..3].to_vec()),
        [[0.0, 2.5, 4.5]; 2]
    );
    folder.run("assign . --skims s.csv --skim-attribute link_id").assert_refused(&["link a", "not a number"]);
}
