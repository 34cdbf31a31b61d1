//! Flows against counts.

use crate::agencies::{CLASS, folder};
use crate::support::{Folder, assert_close};

/// Cars make 100 trips in the morning and 200 at night, and trucks a tenth of that. Link 3 carries them all.
fn day(counts: &str) -> Folder {
    let scenario = format!(
        "network = '.'\n[[period]]\nname = 'am'\n[[period]]\nname = 'night'\nscale = 2\n\
        {CLASS}name = 'car'\n{CLASS}name = 'truck'\nscale = 0.1\nequivalent = 3\n"
    );
    folder(&[("day.toml", &scenario), ("counts.csv", counts)])
}

#[test]
fn a_count_is_of_the_vehicles_of_its_class_and_its_period() {
    let folder = day(
        "link_id,class,period,screenline,count,hours\n3,,,river,270,\n1,all,,river,670,4\n3,Truck,AM,river,10,\n4,car,,,0,\n",
    );
    let summary = folder.run("assign day.toml --counts counts.csv --validation v.csv --json").json();
    assert_close(&folder.column("v.csv", "flow"), &[330.0, 330.0, 10.0, 0.0], 1e-9);
    assert_close(&folder.column("v.csv", "geh"), &[12f64.sqrt(), 57.8f64.sqrt(), 0.0, 0.0], 1e-9);
    let found = &summary["validation"];
    let figures = ["percent_rmse", "geh_under_5", "geh_under_10"].map(|key| found[key].as_f64().unwrap());
    assert_close(&figures, &[100.0 * ((3600.0 + 115_600.0) / 4f64).sqrt() / 237.5, 0.75, 1.0], 1e-9);
    let groups = |key: &str| {
        let words = |own: &serde_json::Value| format!("{} {} {}", own["name"], own["counts"], own["counted"]);
        Vec::from_iter(found[key].as_array().unwrap().iter().map(words))
    };
    assert_eq!(groups("volumes"), ["\"0 to 500\" 3 280.0", "\"500 to 1000\" 1 670.0"]);
    assert_eq!(groups("screenlines"), ["\"river\" 2 940.0", "\"river, truck, am\" 1 10.0"]);
}

#[test]
fn a_road_is_named_by_its_nodes_or_its_id_and_other_measurements_are_named() {
    let links = "link_id,from_node_id,to_node_id,directed,capacity,vdf_fftt\nmain,1,2,false,9e9,1\n";
    let rows = "measurement_id,measurement_type,upper_bound_flag,link_id,from_node_id,to_node_id,count\n\
        1,link,false,main,,,120\n2,link,0,76,2,1,25\n3,production,false,,,,9\n4,link,true,,1,2,9\n5,link,,,1,2,\n";
    let trips = "origin,destination,trips\n1,2,100\n2,1,30\n";
    let folder = folder(&[("link.csv", links), ("demand.csv", trips), ("measurement.csv", rows)]);
    let exit = folder.run("assign . --counts measurement.csv --validation v.csv");
    assert_eq!(folder.column("v.csv", "flow"), [130.0, 30.0]);
    for words in
        ["line 3, have the `link_id`", "line 4, measure", "line 5, are upper", "line 6, have no count"]
    {
        assert!(exit.err.contains(words), "{}", exit.err);
    }
}

#[test]
fn faults_in_counts_are_refused_with_their_line() {
    for (row, cause) in [
        ("5,4,10,,", "no link from 5 to 4"),
        ("4,5,-1,,", "at least 0"),
        ("4,5,1,bus,", "no class `bus`; it has car, truck"),
        ("4,5,1,,pm", "no period `pm`"),
    ] {
        let folder = day(&format!("from,to,count,class,period\n{row}\n"));
        folder.run("assign day.toml --counts counts.csv").assert_refused(&["counts.csv", "line 2", cause]);
    }
    day("from,to,count\n").run("assign day.toml --counts counts.csv").assert_refused(&["no counts"]);
}
