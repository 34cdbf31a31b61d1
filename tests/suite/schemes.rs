//! What a scenario's changes, classes and periods take from the files, and a scheme beside its base.

use crate::agencies::{CLASS, cost, folder};
use crate::support::assert_close;

#[test]
fn a_change_to_all_links_leaves_connectors_their_constant_time() {
    let links = "from_node_id,to_node_id,capacity,vdf_fftt,facility_type\n1,4,,1,connector\n4,2,100,5,road\n";
    for (keys, right) in [
        ("delay = 'conical'\nalpha = 4", 1100.0),
        ("alpha = 2", 1600.0),
        ("alpha = 2\nfree_flow_time = 2", 800.0),
        ("delay = 'conical'\nalpha = 4\ncapacity = 100", 1200.0),
    ] {
        let scenario = format!("network = '.'\n[all_links]\n{keys}\n{CLASS}");
        assert_close(
            &[cost(&folder(&[("link.csv", links), ("s.toml", &scenario)]), "s.toml").0],
            &[right],
            1e-9,
        );
    }
}

#[test]
fn classes_and_periods_pick_their_rows_and_the_rest_are_named() {
    let trips = "class,period,origin,destination,trips\ncar,am,1,2,100\nTruck,am,1,2,10\nvan,am,1,2,1\ncar,night,1,2,1000\n";
    let run = |classes: &[&str]| {
        let classes = String::from_iter(classes.iter().map(|name| format!("{CLASS}name = '{name}'\n")));
        let scenario = format!("network = '.'\n[[period]]\nname = 'am'\n{classes}");
        cost(&folder(&[("demand.csv", trips), ("s.toml", &scenario)]), "s.toml")
    };
    let (total, said) = run(&["car", "truck", "bus"]);
    assert_eq!(total, 550.0);
    assert!(said.contains("no class `van`") && said.contains("no period `night`"), "{said}");
    let (total, said) = run(&["all"]);
    assert!(total == 555.0 && said.contains("add up"), "{said}");
}

#[test]
fn a_toll_or_a_factor_without_effect_is_named() {
    let scenario = |more: &str| format!("network = '.'\n[[link]]\nlink_id = 3\ntoll = 5\n{CLASS}{more}");
    let folder = folder(&[("free.toml", &scenario("")), ("felt.toml", &scenario("value_of_time = 2"))]);
    for (arguments, warning) in [
        ("free.toml", Some("change no route")),
        ("free.toml --toll-factor 1", None),
        ("free.toml --toll-factor 0", None),
        ("felt.toml", None),
        ("felt.toml --toll-factor 1", Some("factor of 0.5")),
    ] {
        let said = cost(&folder, arguments).1;
        assert!(
            warning.map_or(!said.contains("warning"), |words| said.contains(words)),
            "{arguments}: {said}"
        );
    }
}

#[test]
fn parallel_links_are_compared_by_their_ids() {
    let flows = |rows: &str| format!("from,to,flow,link_id\n{rows}");
    for (scheme, differences) in [
        ("1,2,20,hot\n1,2,70,gp\n", &[0.0, 0.0][..]),
        ("1,2,90,hot\n", &[70.0, -70.0]),
        ("1,2,71,a\n1,2,19,b\n", &[1.0, -1.0]),
    ] {
        let folder = folder(&[("a.csv", &flows("1,2,70,gp\n1,2,20,hot\n")), ("b.csv", &flows(scheme))]);
        assert_eq!(folder.run("compare a.csv b.csv --output d.csv").code, 0);
        assert_eq!(folder.column("d.csv", "difference"), differences);
    }
}

#[test]
fn a_comparison_goes_on_until_a_small_scheme_stands_above_its_noise() {
    let roads =
        (0..36).flat_map(|node| [(node % 6 < 5, 1), (node < 30, 6)].map(|own| (own.0, node, node + own.1)));
    let row = |(_, from, to)| format!("{from},{to},false,{},{}\n", 900 + from * 37 % 200, 1 + to % 3);
    let links = String::from_iter(roads.filter(|road| road.0).map(row));
    let pairs =
        (0..36).flat_map(|from| (0..36).map(move |to| format!("{from},{to},{}\n", (from + to) % 15 * 4)));
    let folder = folder(&[
        ("link.csv", &format!("from_node_id,to_node_id,directed,capacity,vdf_fftt\n{links}")),
        ("node.csv", &format!("node_id\n{}", String::from_iter((0..36).map(|node| format!("{node}\n"))))),
        ("demand.csv", &format!("origin,destination,trips\n{}", String::from_iter(pairs))),
        ("s.toml", &format!("network = '.'\n[[link]]\nfrom = 14\nto = 15\ncapacity = 1020\n{CLASS}")),
    ]);
    let run = |more: &str| {
        let summary = folder.run(&format!("compare . s.toml --output d.csv --json {more}")).json();
        (summary["noise"].as_f64(), folder.column("d.csv", "difference"))
    };
    let ((noise, found), (unmeasured, right)) = (run(""), run("--gap 1e-13"));
    let largest = right.iter().fold(0.0, |most, own| own.abs().max(most));
    assert!(unmeasured.is_none() && largest > 0.0 && noise.unwrap() <= 0.01 * largest, "{noise:?} {largest}");
    assert_close(&found, &right, 0.01 * largest);
}
