//! What a scenario's changes, classes and periods take from the files, and a scheme beside its base.

use crate::agencies::{CLASS, cost, folder};
use crate::support::{assert_close, assert_refused};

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

/// A freeway of 10 minutes beside an arterial of 20, and a bypass that has no lanes yet.
const ROADS: &str = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,facility_type,Year Built\n\
    f,1,2,false,10,60,2,1000,Freeway,1970\na,1,2,true,10,30,1,800,arterial,1950.0\nb,1,2,true,5,60,0,900,freeway,2030\n";

/// In each period, every link's free-flow time, capacity and toll, or None if it is closed.
fn links_under(changes: &str, files: &[(&str, &str)]) -> dikin::Result<Vec<Vec<Option<[f64; 3]>>>> {
    let base = format!("network = '.'\n{CLASS}[[period]]\nname = 'am'\n[[period]]\nname = 'pm'\n");
    let scheme = format!("base = 'base.toml'\n{changes}");
    let own = [("link.csv", ROADS), ("base.toml", &base), ("s.toml", &scheme)];
    let periods = dikin::io::read_periods(folder(&[&own, files].concat()).path("s.toml"))?;
    let of_period = |(_, scenario): (String, dikin::traffic::Scenario)| {
        let links = scenario.network.links().iter().enumerate();
        let of_link = |(index, link): (usize, &dikin::traffic::Link)| {
            let values = [link.delay.time(0.0), link.delay.capacity().unwrap_or(0.0), link.toll];
            (!scenario.classes[0].barred.contains(&index)).then_some(values)
        };
        links.map(of_link).collect()
    };
    Ok(periods.into_iter().map(of_period).collect())
}

#[test]
fn a_scheme_picks_links_by_any_column_and_changes_their_lanes_and_speeds() {
    let (freeway, arterial) = (Some([10.0, 2000.0, 0.0]), Some([20.0, 800.0, 0.0]));
    let (wider, faster) = (Some([10.0, 3000.0, 0.0]), Some([5.0, 2000.0, 0.0]));
    for (keys, right) in [
        ("where = { facility_type = 'freeway' }\nadded_lanes = 1", [wider, wider, arterial, None]),
        (
            "where = { year_built = { min = 2000 } }\nlanes = 2",
            [freeway, freeway, arterial, Some([5.0, 1800.0, 0.0])],
        ),
        ("where = { 'Year Built' = [1950, 1] }\nclosed = true", [freeway, freeway, None, None]),
        ("where = { lanes = 2, from = 2 }\nfree_speed = 120", [freeway, faster, arterial, None]),
        ("from = 1\nto = 2\nwhere = { lanes = 2 }\ncapacity_factor = 1.5", [wider, freeway, arterial, None]),
        ("link_id = 'f'\nlanes = 4\nlane_capacity = 750", [wider, wider, arterial, None]),
        ("link_id = 'f'\nlanes = 0", [None, None, arterial, None]),
        ("link_id = 'a'\nallowed_uses = ['bus', 'truck']", [freeway, freeway, None, None]),
        ("link_id = 'b'\nclosed = false", [freeway, freeway, arterial, Some([5.0, 900.0, 0.0])]),
    ] {
        assert_eq!(links_under(&format!("[[link]]\n{keys}"), &[]).unwrap()[0], right, "{keys}");
    }
}

#[test]
fn links_and_tolls_differ_by_period_in_every_spelling() {
    let table = "link_id,period,toll,closed\na,AM,3,\na,,1,\na,night,9,yes\n";
    let files = [("all.csv", table), ("am.csv", "link_id,toll\na,3\n"), ("pm.csv", "link_id,toll\na,1\n")];
    for changes in [
        "links = 'all.csv'",
        "links = '{period}.csv'",
        "[[link]]\nlink_id = 'a'\ntoll = 1\n[[link]]\nlink_id = 'a'\ntoll = 3\nperiod = 'am'",
        "[all_links]\ntoll = 3\n[[link]]\nlink_id = 'a'\ntoll = 1\ntime_period = ['pm']",
    ] {
        let tolls =
            Vec::from_iter(links_under(changes, &files).unwrap().iter().map(|links| links[2].unwrap()[2]));
        assert_eq!(tolls, [3.0, 1.0], "{changes}");
    }
    let class = format!("{CLASS}value_of_time = 1\ntolls = 't.csv'\nbarred = 'b.csv'\n");
    let scenario = format!("network = '.'\n{class}[[period]]\nname = 'am'\n[[period]]\nname = 'pm'\n");
    let tables =
        [("t.csv", "link_id,period,toll\n3,pm,7\n3,,2\n3,noon,1\n"), ("b.csv", "link_id,period\n4,am\n")];
    let (total, said) = cost(&folder(&[&tables[..], &[("s.toml", &scenario)]].concat()), "s.toml");
    assert!(total == 700.0 + 1200.0 && said.contains("no period `noon`"), "{total} {said}");
}

#[test]
fn new_links_take_the_function_of_all_links_and_no_change_that_their_base_makes() {
    let base = format!(
        "network = '.'\n[all_links]\nalpha = 1\nbeta = 1\n[[link]]\nfrom = 4\nto = 5\nclosed = true\n{CLASS}"
    );
    let block = "[[new_link]]\nfrom = 5\nto = 4\ndirected = false\nlength = 2\nfree_speed = 60\nlanes = 2\nlane_capacity = 50\n\
        attributes = { facility_type = 'bridge' }\n[[link]]\nwhere = { facility_type = 'bridge' }\npreload = 100";
    let table = "from,to,free_flow_time,capacity,facility_type\n4,x,1,100,bridge\nx,5,1,50,\n4,typo,1,1,\n";
    for (scheme, right, is_warned) in [(block, 600.0, false), ("new_links = 'new.csv'", 500.0, true)] {
        let scheme = format!("base = 'base.toml'\n{scheme}");
        let (total, said) =
            cost(&folder(&[("base.toml", &base), ("s.toml", &scheme), ("new.csv", table)]), "s.toml");
        assert_close(&[total], &[right], 1e-4);
        assert_eq!(said.contains("node typo is not in the network"), is_warned, "{said}");
    }
    let peak = "[[new_link]]\nfrom = 1\nto = 2\nfree_flow_time = 1\ndelay = 'constant'\nperiod = 'pm'";
    assert_eq!(
        Vec::from_iter(links_under(peak, &[]).unwrap().iter().map(|links| links[4])),
        [None, Some([1.0, 0.0, 0.0])]
    );
}

#[test]
fn a_tntp_file_is_picked_by_its_type() {
    let rows = "1 2 100 1 10 0 4 50 0 1 ;\n1 2 100 1 20 0 4 30 0 2 ;\n";
    for heading in ["", "~\tInit\tTerm\tCapacity\tLength\tTime\tB\tPower\tSpeed limit\tToll\tType\t;\n"] {
        let scenario =
            format!("network = 'net.tntp'\n[[link]]\nwhere = {{ link_type = 1 }}\nclosed = true\n{CLASS}");
        let files = [("net.tntp", &*format!("<END OF METADATA>\n{heading}{rows}")), ("s.toml", &scenario)];
        assert_eq!(cost(&folder(&files), "s.toml").0, 2000.0);
    }
}

#[test]
fn a_scheme_that_would_miss_its_aim_is_refused() {
    for (changes, cause) in [
        ("[[link]]\nwhere = { facility_type = 'motorway' }\ntoll = 1", "has `Freeway`, `arterial`"),
        ("[[link]]\nwhere = { kind = 1 }\ntoll = 1", "no column `kind`"),
        ("[[link]]\nlink_id = 'a'\nlanes = 2\ncapacity = 900", "`lane_capacity`"),
        ("[[link]]\nlink_id = 'a'\nadded_lanes = -2", "fewer than 0 lanes"),
        ("[[link]]\nlink_id = 'a'\ntoll = 1\nperiod = 'noon'", "no period `noon`"),
        ("[[new_link]]\nfrom = 1\nto = 2\nfree_flow_time = 1", "needs `capacity`"),
        ("[[new_link]]\nfrom = 1\nto = 2\ncapacity = 1", "needs `free_flow_time`"),
        ("[[new_link]]\nfrom = 1\nto = 2\ncapacity = 1\nfree_speed = 9", "no length"),
        ("[[new_link]]\nfrom = 1\nto = 2\nlink_id = 'a'", "already a link a"),
    ] {
        assert_refused(links_under(changes, &[]), &["s.toml", "line 2", cause]);
    }
    assert_refused(links_under("", &[("base.toml", "base = 's.toml'")]), &["its own `base`"]);
    let base = format!("network = '.'\n\n[[link]]\nlink_id = 'z'\n{CLASS}");
    assert_refused(links_under("", &[("base.toml", &base)]), &["base.toml", "line 3", "no link z"]);
}

#[test]
fn a_road_that_is_split_keeps_its_id_unless_all_ids_are_new() {
    let flows = |rows: &str| format!("from,to,flow,link_id\n{rows}");
    for (scheme, differences) in [
        ("1,2,10,a\n2,9,21,b\n9,3,21,c\n", &[0.0, 1.0, 21.0][..]),
        ("1,2,10,c\n2,9,21,b\n9,3,21,a\n", &[0.0, 21.0, 21.0, -20.0]),
    ] {
        let folder = folder(&[("a.csv", &flows("1,2,10,a\n2,3,20,b\n")), ("b.csv", &flows(scheme))]);
        assert_eq!(folder.run("compare a.csv b.csv --output d.csv").code, 0);
        assert_eq!(folder.column("d.csv", "difference"), differences);
    }
}
