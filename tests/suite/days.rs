//! A model day: periods, OMX files, delay functions, subareas and comparisons.

use dikin::traffic::{Class, Delay, Demand, Link, Method, Network, Objective, Scenario, assign};
use hdf5_pure::{File, FileBuilder};

use crate::support::{Folder, assert_close, assert_refused};
use crate::traffic::settings;

/// From A to B a bridge takes 10 minutes and 10 more for each 100 vehicles an hour, and a ring road always 30.
const LINKS: &str = "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,alpha,beta\n\
    bridge,1,2,false,10,60,1,100,1,1\nring,1,3,false,15,60,1,100,0,1\nring2,3,2,false,15,60,1,100,0,1\n";
const DAY: &str = "network = \".\"\n[[class]]\nname = \"car\"\ndemand = \"trips.omx\"\nmatrix = \"car_{period}\"\ntoll_factor = 1\n\
    [[period]]\nname = \"am\"\nstart = \"7:00\"\nend = \"09:00\"\n\
    [[period]]\nname = \"night\"\nstart = \"22:00\"\nend = \"02:00\"\ncapacity_factor = 1\nscale = 0.5\n";

fn omx(matrices: &[(&str, [f64; 4])], lookups: &[(&str, [&str; 2])]) -> Vec<u8> {
    let mut file = FileBuilder::new();
    let (mut data, mut lookup) = (file.create_group("data"), file.create_group("lookup"));
    for (name, values) in matrices {
        data.create_dataset(name)
            .with_f64_data(values)
            .with_shape(&[2, 2])
            .with_chunks(&[1, 2])
            .with_deflate(4);
    }
    lookups.iter().for_each(|(name, zones)| _ = lookup.create_dataset(name).with_strings(zones).unwrap());
    [data, lookup].into_iter().for_each(|group| file.add_group(group.finish()));
    file.finish().unwrap()
}

fn town() -> Folder {
    let folder = Folder::new();
    folder.write("node.csv", "node_id,zone_id,x_coord,y_coord\n1,A,0,0\n2,B,900,0\n3,,450,300\n");
    folder.write("link.csv", LINKS);
    folder.write("day.toml", DAY);
    let matrices = [("car_am", [0.0, 0.0, 500.0, 0.0]), ("car_night", [0.0, 400.0, 0.0, 0.0])];
    folder.write("trips.omx", omx(&matrices, &[("taz", ["B", "A"]), ("district", ["x", "x"])]));
    folder
}

#[test]
fn a_day_goes_from_a_folder_and_an_omx_file_to_omx_skims() {
    let folder = town();
    folder.write("link_tod.csv", "link_id,time_day,timeday_id,lanes,toll\nbridge,01111100_0700_0900,,,5\nbridge,10000010_0000_2359,,0,\nbridge,,late,2,\n");
    folder.write(
        "time_set_definitions.csv",
        "timeday_id,wednesday,start_time,end_time\nlate,true,21:00,05:00\n",
    );
    let exit = folder.run("assign day.toml --gap 1e-12 --skims skims.omx -o flows.csv --json");
    assert_eq!(exit.code, 0, "{}", exit.err);
    // In the morning the toll leaves 300 on the bridge. At night its two lanes take all 200.
    assert_close(&folder.column("flows_am.csv", "flow"), &[300.0, 0.0, 200.0, 0.0, 200.0, 0.0], 1e-9);
    assert_close(&folder.column("flows.csv", "flow"), &[300.0, 200.0, 200.0, 0.0, 200.0, 0.0], 1e-9);
    assert_close(&folder.column("flows.csv", "flow_night"), &[0.0, 200.0, 0.0, 0.0, 0.0, 0.0], 1e-9);
    let skim = |period: &str, name: &str| {
        File::open(folder.path(&format!("skims_{period}.omx")))
            .unwrap()
            .dataset(&format!("data/{name}"))
            .unwrap()
            .read_f64()
            .unwrap()
    };
    assert_close(&skim("am", "cost"), &[0.0, 30.0, 15.0, 0.0], 1e-9);
    assert_close(
        &["mean_time", "mean_distance", "mean_toll"].map(|name| skim("am", name)[1]),
        &[27.0, 18.0, 3.0],
        1e-9,
    );
    assert_close(&skim("night", "time"), &[0.0, 10.0, 20.0, 0.0], 1e-9);
    let (json, number) = (exit.json(), |value: &serde_json::Value| value.as_f64().unwrap());
    let totals = [
        &json["total_cost"],
        &json["classes"][0]["vehicle_distance"],
        &json["classes"][0]["vehicle_time"],
        &json["periods"][1]["total_cost"],
    ];
    assert_close(&totals.map(number), &[19_000.0, 11_000.0, 17_500.0, 4000.0], 1e-9);
    assert_refused(dikin::io::read_scenario(folder.path("day.toml")), &["day.toml", "periods"]);
}

#[test]
fn an_omx_file_that_leaves_a_choice_or_is_damaged_is_refused() {
    let folder = town();
    let cost = |arguments: &str| folder.run(&format!("assign . trips.omx --json -o flows.csv {arguments}"));
    cost("").assert_refused(&["trips.omx", "car_am, car_night"]);
    cost("--matrix bus").assert_refused(&["no matrix `bus`"]);
    cost("--matrix car_am --lookup district").assert_refused(&["x twice"]);
    folder.write(
        "trips.omx",
        omx(&[("car", [0.0, 7.0, 0.0, 0.0])], &[("one", ["B", "A"]), ("other", ["A", "B"])]),
    );
    cost("").assert_refused(&["one, other"]);
    for (lookup, flows) in [("one", [0.0, 7.0]), ("other", [7.0, 0.0])] {
        assert_eq!(
            (cost(&format!("--lookup {lookup}")).code, &folder.column("flows.csv", "flow")[..2]),
            (0, &flows[..])
        );
    }
    let whole = omx(&[("car", [0.0, -7.0, 0.0, 0.0])], &[]);
    for bytes in [&whole[..], &whole[..whole.len() / 2], b"1,2,3"] {
        folder.write("trips.omx", bytes);
        cost("").assert_refused(&["trips.omx"]);
    }
}

#[test]
fn a_table_of_trips_gives_each_period_its_own_rows() {
    let folder = town();
    folder.write("trips.csv", "origin,destination,period,trips\nA,B,AM,100\nA,B,night,40\n");
    folder.write("day.toml", DAY.replace("trips.omx\"\nmatrix = \"car_{period}", "trips.csv"));
    assert_eq!(folder.run("assign day.toml -o flows.csv").code, 0);
    assert_eq!(["flow_am", "flow_night"].map(|period| folder.column("flows.csv", period)[0]), [100.0, 20.0]);
}

#[test]
fn the_further_delay_functions_have_their_values_and_their_equilibria() {
    let own = Delay::formula("t0 * (1 + alpha * x**beta)", 10.0, 100.0, 0.5, 2.0).unwrap();
    let (inrets, two_part) = (Delay::inrets(10.0, 100.0, 0.6), Delay::two_part_bpr(10.0, 100.0, 0.5, 2.0));
    assert_close(
        &[inrets.time(60.0), inrets.time(200.0), two_part.time(50.0), two_part.time(200.0)],
        &[14.8, 200.0, 11.25, 90.0],
        1e-12,
    );
    let flow = |delay, other: f64, objective| {
        let network =
            Network::new(vec![Link::new(1, 2, delay), Link::new(1, 2, Delay::constant(other))]).unwrap();
        let mut settings = settings(Method::Auto, 1e-12);
        settings.objective = objective;
        let assignment =
            assign(&Scenario::new(network, [Class::new(Demand::new([(1, 2, 900.0)]).unwrap())]), &settings)
                .unwrap();
        [assignment.flows[0], assignment.objective]
    };
    assert_close(
        &[flow(inrets, 14.8, Objective::User)[0], flow(two_part, 90.0, Objective::User)[0]],
        &[60.0, 200.0],
        1e-9,
    );
    for objective in [Objective::User, Objective::System] {
        assert_close(
            &flow(own, 30.0, objective),
            &flow(Delay::bpr(10.0, 100.0, 0.5, 2.0), 30.0, objective),
            1e-9,
        );
    }
    let link = |text| Network::new(vec![Link::new(1, 2, Delay::formula(text, 1.0, 1.0, 0.0, 0.0)?)]);
    for (text, cause) in [
        ("t0 * (1 + load)", "`load`"),
        ("t0", "does not depend on x"),
        ("t0 * (1 + x", "formula"),
        ("2 - x", "never fall"),
    ] {
        assert_refused(link(text), &[cause]);
    }
}

#[test]
fn a_subarea_gets_the_trips_of_its_zones_and_of_its_gates() {
    let folder = town();
    folder.write("trips.csv", "origin,destination,trips\nA,B,300\nB,A,50\n");
    for (nodes, expected) in [("3", "1,1,2,100"), ("1\n3", "1,2,A,50 1,A,2,300")] {
        folder.write("nodes.csv", format!("node\n{nodes}\n"));
        let exit = folder.run("assign . trips.csv --gap 1e-12 --subarea nodes.csv --subarea-demand cut.csv");
        let round = |line: &str| {
            line.rsplit_once(',')
                .map(|(names, trips)| format!("{names},{:.0}", trips.parse::<f64>().unwrap()))
        };
        assert_eq!(
            Vec::from_iter(folder.read("cut.csv").lines().skip(1).filter_map(round)).join(" "),
            expected,
            "{}",
            exit.err
        );
    }
    folder.write("nodes.csv", "node\n8\n");
    folder.run("assign . trips.csv --subarea nodes.csv --subarea-demand cut.csv").assert_refused(&["node 8"]);
}

#[test]
fn a_comparison_matches_links_and_maps_their_differences() {
    let (base, scheme) = (town(), town());
    scheme.write("link.csv", LINKS.replace("ring2,3,2,false,15", "ring2,3,2,true,5"));
    [&base, &scheme]
        .iter()
        .for_each(|side| _ = side.write("demand.csv", "origin,destination,trips\nA,B,300\n"));
    assert_eq!(base.run("assign . --gap 1e-12 -o base.csv").code, 0);
    for own in [".", "base.csv"] {
        let exit = base.run(&format!(
            "compare {own} {} --gap 1e-12 -o changes.csv --report map.html --json",
            scheme.path("").display()
        ));
        assert_close(&base.column("changes.csv", "difference"), &[-100.0, 0.0, 100.0, 0.0, 100.0, 0.0], 1e-9);
        assert!(exit.json()["removed_links"] == 1 && exit.json()["base"].is_null() == (own != "."));
        assert!(base.read("map.html").contains("\"bands\":[1,0,2,0,2,0]"));
    }
}
