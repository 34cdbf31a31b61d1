//! Files as agencies' tools write them, what a run says about them, and `dikin check`.

use crate::support::{Folder, assert_close};

/// Zones 1 to 3 hang from a road of 5 minutes between nodes 4 and 5. The way through zone 3 is free.
const LINKS: &str = "link_id,from_node_id,to_node_id,directed,capacity,vdf_fftt,facility_type\n\
    1,1,4,1,9e9,0,connector\n2,5,2,1,9e9,0,connector\n3,4,5,1,9e9,5,road\n4,4,3,1,9e9,0,connector\n5,3,5,1,9e9,0,connector\n";
const NODES: &str = "node_id,zone_id\n1,1\n2,2\n3,3\n4,\n5,\n";
pub const CLASS: &str = "[[class]]\ndemand = \"demand.csv\"\n";

pub fn folder(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    let usual =
        [("node.csv", NODES), ("link.csv", LINKS), ("demand.csv", "o_zone_id,d_zone_id,volume\n1,2,100\n")];
    usual.iter().chain(files).for_each(|(name, contents)| _ = folder.write(name, contents));
    folder
}

/// The total cost, and what the run said.
#[track_caller]
pub fn cost(folder: &Folder, arguments: &str) -> (f64, String) {
    let exit = folder.run(&format!("assign {arguments} --json"));
    assert_eq!(exit.code, 0, "{}", exit.err);
    (exit.json()["total_cost"].as_f64().unwrap(), exit.err)
}

#[test]
fn centroids_in_each_of_their_forms_carry_no_through_traffic() {
    let unnamed = LINKS.replace("connector", "road");
    for (nodes, links) in [
        (NODES, &*unnamed),
        ("node_id,zone_id\n1,1\n2,2\n3,3\n4,0\n5,0\n", &unnamed),
        ("node_id,zone_id\n1,1\n2,2\n3,3\n4,1\n5,2\n", &unnamed),
        ("node_id,is_centroid\n1,1\n2,1\n3,true\n4,0\n5,\n", &unnamed),
        ("node_id,node_type\n1,Centroid\n2,centroid\n3,zone centroid\n4,\n5,signal\n", &unnamed),
        ("node_id,zone_id\n1,1\n2,2\n3,west\n4,\n5,\n", LINKS),
    ] {
        let (total, said) = cost(&folder(&[("node.csv", nodes), ("link.csv", links)]), ".");
        assert!(total == 500.0 && said.contains("3 centroids"), "{nodes}{said}");
    }
    let open = folder(&[("open.toml", &format!("network = \".\"\nblock_centroids = false\n{CLASS}"))]);
    assert_eq!(cost(&open, "open.toml").0, 0.0);
}

#[test]
fn zones_that_the_roads_need_are_no_centroids() {
    let links = "from_node_id,to_node_id,capacity,vdf_fftt\n1,4,9e9,1\n4,3,9e9,1\n3,5,9e9,1\n5,2,9e9,1\n";
    let (total, said) = cost(&folder(&[("link.csv", links)]), ".");
    assert!(total == 400.0 && said.contains("no node is a centroid"), "{said}");
}

#[test]
fn units_are_found_from_columns_in_miles_or_from_coordinates() {
    let link = |more: &str, cells: &str| {
        format!("from_node_id,to_node_id,capacity,length,free_speed{more}\n1,2,9e9,{cells}\n")
    };
    let placed = "node_id,x_coord,y_coord\n1,10,60\n2,10.025,60\n";
    for (nodes, links, unit) in [
        (NODES, link(",vdf_length_mi,vdf_free_speed_mph", "1500,90,0.93206,55.9234"), "lengths are in m,"),
        (placed, link("", "1500,90"), "lengths are in m,"),
        (placed, link("", "5280,60"), "lengths are in ft,"),
        (placed, link("", "1.5,90"), "lengths are in km,"),
        (NODES, link("", "1.5,90"), "nothing shows the unit"),
    ] {
        let (total, said) = cost(&folder(&[("node.csv", nodes), ("link.csv", &links)]), ".");
        assert!((total - 100.0).abs() < 1e-9 && said.contains(unit), "{links}{total} {said}");
    }
    assert!(
        cost(&folder(&[("link.csv", &link("", "1500,90"))]), ".")
            .1
            .contains("a typical link takes 1000 minutes")
    );
}

#[test]
fn the_columns_of_other_tools_count_and_the_rest_are_named() {
    let links = "link_id,from_node_id,to_node_id,free_flow_time,capacity,alpha,beta,vdf_plf,vdf_toll,allowed_use,grade\n\
        7,1,2,10,200,1,2,0.5,3,ct,1\n7,2,1,1,200,,,,,,\n8,1,2,1,200,,,,,tw,\n9,1,2,1,,,,,,rail,\n";
    let demand = "o_zone_id,d_zone_id,purpose,volume\n1,2,work,60\n1,2,shop,40\n2,1,work,\n";
    let folder = folder(&[
        ("link.csv", links),
        ("demand.csv", demand),
        ("link_tod.csv", "link_id\n"),
        ("lane.csv", ""),
    ]);
    let (total, said) = cost(&folder, ". --toll-factor 1");
    assert_eq!(total, 2300.0);
    for part in [
        "not used: grade",
        "not used: purpose",
        "lane.csv, link_tod.csv",
        "repeat a pair",
        "line 4, have no number",
    ] {
        assert!(said.contains(part), "{part}: {said}");
    }
    folder.write("demand.csv", "o_zone_id,d_zone_id,volume\n");
    assert!(cost(&folder, ".").1.contains("there are no trips"));
}

#[test]
fn a_scenario_may_supply_what_a_link_lacks() {
    let scenario = format!(
        "network = \".\"\n[all_links]\ncapacity = 100\n[[link]]\nlink_id = 3\nfree_flow_time = 2\n{CLASS}"
    );
    let folder = folder(&[
        ("link.csv", &LINKS.replace("9e9,5", ",").replace("9e9", "0")),
        ("scenario.toml", &scenario),
    ]);
    folder.run("assign .").assert_refused(&["link.csv", "line 4", "missing"]);
    assert_close(&[cost(&folder, "scenario.toml").0], &[230.0], 1e-12);
}

#[test]
fn movements_hold_for_their_uses_and_unlisted_ones_can_be_banned() {
    let links = "link_id,from_node_id,to_node_id,capacity,vdf_fftt\n1,1,4,9e9,0\n2,4,2,9e9,1\n3,4,2,9e9,2\n4,4,2,9e9,4\n";
    let scenario = |key: &str, vehicle: &str| format!("network = \".\"\n{key}\n{CLASS}use = \"{vehicle}\"\n");
    let folder = folder(&[
        ("link.csv", links),
        ("movement.csv", "mvmt_id,ib_link_id,ob_link_id,allowed_uses\n1,1,2,bus\n2,1,2,taxi\n3,1,4,\n"),
    ]);
    for (key, vehicle, expected) in [
        ("", "bus", 100.0),
        ("", "taxi", 100.0),
        ("", "auto", 200.0),
        ("unlisted_movements = \"ban\"", "auto", 400.0),
    ] {
        folder.write("scenario.toml", scenario(key, vehicle));
        // Each starts from the paths of the one before, which may now be closed to it.
        let start = if vehicle == "bus" { "" } else { "--warm-start last.ckpt" };
        assert_eq!(
            cost(&folder, &format!("scenario.toml --checkpoint last.ckpt {start}")).0,
            expected,
            "{vehicle}"
        );
    }
}

#[test]
fn trips_without_a_path_are_blamed_on_their_real_cause() {
    let closed = "link_id,from_node_id,to_node_id,lanes,capacity,vdf_fftt\n1,1,4,1,9,1\nbridge,4,5,0,9,1\n3,5,2,1,9,1\n";
    let marked = "node_id,is_centroid\n1,1\n2,1\n3,1\n4,0\n5,0\n";
    let cases: [(&[(&str, &str)], &str); 5] = [
        (&[("demand.csv", "o_zone_id,d_zone_id,volume\n1,9,5\n")], "zone 9 is not in the network"),
        (&[("demand.csv", "o_zone_id,d_zone_id,volume\n2,1,5\n")], "no links lead from 2 to 1"),
        (&[("link.csv", closed)], "link bridge (4 to 5), which is closed to them by its lanes"),
        (&[("link.csv", &LINKS.replace("3,4,5,1", "3,5,4,1")), ("node.csv", marked)], "through centroid 3"),
        (&[("movement.csv", "ib_link_id,ob_link_id,penalty\n1,3,ban\n")], "banned turn"),
    ];
    cases.into_iter().for_each(|(files, cause)| folder(files).run("assign .").assert_refused(&[cause]));
}

#[test]
fn tntp_files_are_read_as_they_are_published() {
    let net = "<NUMBER OF ZONES> 2\n<END OF METADATA>\n~\ta\tb\tcapacity\tlength\ttime\tb\tpower\tspeed\tcritical_speed\t;\n\
        \t1\t3\t9e9\t0\tinf\t0.15\t4\t0\t40\t;\n\t3\t4\t9e9\t0\t\t0.15\t4\t0\t40\t;\n\
        \t4\t2\t9e9\t1\tinf\t0.15\t4\t0\t40\t;\n\t4\t2\t9e9\t1\t7\t0.15\t4\t50\t40\t;\n";
    let folder = folder(&[("net.tntp", net)]);
    let (total, said) = cost(&folder, "net.tntp demand.csv --toll-factor 1");
    assert!(
        total == 700.0 && said.contains("critical_speed") && said.contains("3 links, the first on line 4"),
        "{said}"
    );
    for nodes in [
        "Node \tX \tY \t;\n1  \t0.5 \t \t1.5 \t \t; \n",
        "1 0.5 1.5\n",
        "1,0.5,1.5\n",
        "NodeID Ycoord Xcoord\n1 1.5 0.5 ;\n",
    ] {
        assert_eq!(
            dikin::io::read_coordinates(folder.write("node.tntp", nodes)).unwrap(),
            [(1.into(), [0.5, 1.5])],
            "{nodes}"
        );
    }
}

#[test]
fn geojson_follows_a_links_shape_in_its_direction() {
    let links = "from_node_id,to_node_id,directed,capacity,vdf_fftt,length,geometry,geometry_id\n\
        1,2,0,50,2,1,\"LINESTRING (0 0, 1 1, 2 0)\",\n1,2,1,50,9,1,,g\n";
    let shapes = "geometry_id,geometry\ng,\"MULTILINESTRING Z ((2 0 5, 1 -1 5, 0 0 5))\"\n";
    let folder = folder(&[
        ("link.csv", links),
        ("node.csv", "node_id,x_coord,y_coord\n1,0,0\n2,2,0\n"),
        ("geometry.csv", shapes),
    ]);
    cost(&folder, ". -o flows.geojson");
    let features =
        &serde_json::from_str::<serde_json::Value>(&folder.read("flows.geojson")).unwrap()["features"];
    let points = |link: usize| {
        serde_json::from_value::<Vec<[f64; 2]>>(features[link]["geometry"]["coordinates"].clone())
            .unwrap()
            .concat()
    };
    assert_eq!(
        [0, 1, 2].map(points),
        [[0., 0., 1., 1., 2., 0.], [2., 0., 1., 1., 0., 0.], [0., 0., 1., -1., 2., 0.]]
    );
    let found = ["volume_over_capacity", "speed"].map(|key| features[0]["properties"][key].as_f64().unwrap());
    assert_close(&found, &[2.0, 60.0 / 6.8], 1e-12);
}

#[test]
fn check_lists_each_kind_of_fault_and_passes_a_sound_network() {
    let sound = "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity\na,1,4,0,1,50,9\nb,4,5,0,1,50,9\nc,5,2,0,1,50,9\nd,5,3,0,1,50,9\n";
    let folder = folder(&[("link.csv", sound), ("node.csv", &format!("{NODES}6,\n"))]);
    let exit = folder.run("check .");
    assert!(exit.code == 0 && exit.out.contains("nothing"), "{}{}", exit.out, exit.err);
    folder.write("link.csv", sound.replace("c,5,2,0", "c,2,5,1") + "e,4,5,1,1,900,9\nf,5,6,1,1,50,0\n");
    let exit = folder.run("check . --json");
    let findings = exit.json()["findings"].as_array().unwrap().clone();
    let expected = [
        ("capacity", "line 7"),
        ("cut off", "zone 2"),
        ("traps", "node 6"),
        ("speeds", "link e"),
        ("duplicate", "link e"),
    ];
    assert_eq!((exit.code, findings.len()), (1, expected.len()), "{findings:?}");
    for (finding, (kind, example)) in findings.iter().zip(expected) {
        let says = |key: &str, part| finding[key].to_string().contains(part);
        assert!(says("kind", kind) && says("examples", example) && finding["count"] == 1, "{finding}");
    }
}

#[test]
fn a_blank_column_does_not_hide_its_namesake() {
    let links = "from_node_id,to_node_id,capacity,vdf_fftt,free_flow_time,allowed_uses,allowed_use\n\
        1,2,9e9,,1,nan,hov2\n1,2,9e9,,3,,\n";
    assert_eq!(cost(&folder(&[("link.csv", links)]), ".").0, 300.0);
    // One that is blank in some rows only is still the column.
    let trips = "origin,destination,trips,total\n1,2,,70\n1,2,10,70\n";
    assert_eq!(cost(&folder(&[("demand.csv", trips)]), ".").0, 50.0);
}

#[test]
fn a_links_function_is_the_one_that_its_type_names() {
    let run = |cells: &str| {
        let links =
            format!("from_node_id,to_node_id,capacity,vdf_fftt,vdf_type,vdf_alpha\n1,2,100,1,{cells}\n");
        cost(&folder(&[("link.csv", &links)]), ".")
    };
    // At capacity, a conical function doubles the time, and BPR adds alpha times it.
    for (cells, right, warns) in [
        ("1,4", 200.0, false),
        ("1.0,4", 200.0, false),
        ("Conical,9", 200.0, false),
        ("0,4", 500.0, false),
        ("qvdf,4", 500.0, true),
        ("1,0.5", 150.0, true),
    ] {
        let (total, said) = run(cells);
        assert!(
            (total - right).abs() < 1e-9 && said.contains("vdf_type") == warns,
            "{cells}: {total} {said}"
        );
    }
}

#[test]
fn a_road_with_a_row_for_each_direction_is_two_links() {
    for [forth, back] in [[0, 1], [1, 0], [0, 0]] {
        let links = format!(
            "link_id,from_node_id,to_node_id,directed,capacity,vdf_fftt\n7,2,1,{forth},9e9,1\n7,1,2,{back},9e9,3\n"
        );
        let (total, said) = cost(&folder(&[("link.csv", &links)]), ".");
        assert!(total == 300.0 && said.contains("second row"), "{said}");
    }
}

#[test]
fn no_output_takes_the_place_of_an_input() {
    let day =
        format!("network = \".\"\n[[period]]\nname = \"am\"\n{}", CLASS.replace("demand.csv", "t_am.csv"));
    let problem = "[domain]\nkind = 'free'\n[[term]]\nfunction = 'square'\ntarget = 'v.csv'\n";
    let folder = folder(&[
        ("day.toml", &day),
        ("t_am.csv", "origin,destination,trips\n1,2,5\n"),
        ("p.toml", problem),
        ("v.csv", "1\n2\n"),
    ]);
    for (arguments, input) in [
        ("assign . --output link.csv", "link.csv"),
        ("assign . --skims ./demand.csv", "demand.csv"),
        ("assign day.toml --output t.csv", "t_am.csv"),
        ("compare . day.toml --output node.csv", "node.csv"),
        ("solve p.toml --output v.csv", "v.csv"),
        ("transport v.csv v.csv --output v.csv", "v.csv"),
    ] {
        let before = folder.read(input);
        folder.run(arguments).assert_refused(&[input, "an input"]);
        assert_eq!(folder.read(input), before);
    }
    cost(&folder, ". --output flows.csv");
    cost(&folder, ". --output flows.csv --warm-start flows.csv");
}
