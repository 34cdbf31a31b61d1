//! A demand that is fitted to counts.

use dikin::io::{read_counts, read_periods, read_traffic};
use dikin::traffic::{AdjustSettings, Count, Demand, Scenario, Settings, adjust, assign};

use crate::agencies::{CLASS, folder};
use crate::support::{Random, assert_close, public_data};

/// The error that is left on the links with counts and on the others, as shares of the prior's.
fn errors_left(truth: &Scenario, seed: u64) -> [f64; 2] {
    let (mut random, zones, mut prior) = (Random::new(seed), truth.zones(), truth.clone());
    let [rows, columns] = [(); 2].map(|()| random.normals(zones.len()));
    let place = |zone| zones.binary_search(zone).unwrap();
    let entries = truth.classes[0].demand.entries().map(|(from, to, trips)| {
        (from.clone(), to.clone(), trips * (0.3 * (rows[place(from)] + columns[place(to)])).exp())
    });
    prior.classes[0].demand = Demand::new(entries).unwrap().into();
    let flows = |scenario: &Scenario| assign(scenario, &Settings::default()).unwrap().flows;
    let (right, before) = (flows(truth), flows(&prior));
    let is_counted = Vec::from_iter(right.iter().map(|_| random.below(100) < 15));
    let links = |counted: bool| Vec::from_iter((0..right.len()).filter(|&link| is_counted[link] == counted));
    let counts = Vec::from_iter(links(true).into_iter().map(|link| Count::new([link], right[link])));
    let adjustment = adjust(&[(String::new(), prior)], &counts, &AdjustSettings::default()).unwrap();
    assert!(
        adjustment.held_out_after.unwrap().percent_rmse < adjustment.held_out_before.unwrap().percent_rmse
    );
    let after = flows(&adjustment.periods[0].1);
    [true, false].map(|counted| {
        let error = |flows: &[f64]| {
            links(counted).iter().map(|&link| (flows[link] - right[link]).powi(2)).sum::<f64>()
        };
        (error(&after) / error(&before)).sqrt()
    })
}

#[test]
fn counts_on_some_links_mend_the_flows_on_the_others() {
    let mut scenarios = vec![dikin::bench::city(24, 30_000.0).unwrap()];
    for name in ["Anaheim", "Winnipeg", "Barcelona"] {
        let [net, trips] = ["net", "trips"].map(|part| public_data(&format!("traffic/{name}_{part}.tntp")));
        scenarios.extend(net.zip(trips).map(|(net, trips)| read_traffic(net, trips).unwrap()));
    }
    for (seed, scenario) in (0..).zip(&scenarios) {
        let [counted, others] = errors_left(scenario, seed);
        assert!(counted <= 0.25 && others <= 0.6, "{seed}: {counted} {others}");
    }
}

#[test]
fn chicago_sketch_comes_within_a_fifth_of_its_published_counts() {
    let Some(path) = public_data("gmns/ChicagoSketch") else { return };
    let periods = read_periods(&path).unwrap();
    let counts = read_counts(path.join("measurement.csv"), &periods).unwrap();
    let found = adjust(&periods, &counts, &AdjustSettings::default()).unwrap();
    assert!(found.before.agreement.percent_rmse > 39.0 && found.after.agreement.percent_rmse < 20.0);
}

#[test]
fn each_form_of_the_output_takes_the_place_of_the_trips() {
    let trips = "origin,destination,trips\n3,2,50\n1,1,7\n1,2,60\n1,2,40\n";
    let folder = folder(&[("demand.csv", trips), ("counts.csv", "link_id,count\n3,150\n5,25\n4,10\n")]);
    for name in ["new.csv", "new.tntp", "new.npy", "new.omx"] {
        let exit = folder.run(&format!("adjust . --counts counts.csv --count-error 1e-4 --json -o {name}"));
        assert!(exit.code == 0 && exit.err.contains("no path takes the links of 1 counts"), "{}", exit.err);
        let matrix = &exit.json()["matrices"][0];
        let found =
            [&matrix["trips"][1], &matrix["moved"], &matrix["mean_time"][1], &matrix["coincidence_ratio"]];
        assert_close(
            &found.map(|own| own.as_f64().unwrap()),
            &[175.0, 0.5, 750.0 / 175.0, 17.0 / 25.0],
            1e-2,
        );
        let summary = folder.run(&format!("assign . {name} --json -o flows.csv")).json();
        assert_close(&folder.column("flows.csv", "flow"), &[150.0, 175.0, 150.0, 0.0, 25.0], 1e-2);
        assert_eq!(summary["intrazonal_trips"], 7.0);
    }
    assert_close(&folder.column("new.csv", "trips"), &[25.0, 7.0, 90.0, 60.0], 1e-2);
    folder.run("adjust . --counts counts.csv --max-factor 1.25 -o new.csv");
    assert_close(&folder.column("new.csv", "trips"), &[40.0, 7.0, 75.0, 50.0], 1e-2);
    folder.run("adjust . --counts counts.csv -o demand.csv").assert_refused(&["an input"]);
    folder.run("adjust . --counts counts.csv -o new.csv --method bfw").assert_refused(&["needs paths"]);
}

#[test]
fn each_class_and_period_meets_its_own_counts_and_keeps_its_scale() {
    let day = format!(
        "network = '.'\n[[period]]\nname = 'am'\n[[period]]\nname = 'pm'\nscale = 2\n\
         {CLASS}name = 'car'\n{CLASS}name = 'truck'\nscale = 0.1\nequivalent = 3\n"
    );
    let counts = "link_id,class,period,count\n3,car,am,120\n3,truck,am,5\n3,truck,,35\n3,,,455\n";
    let files =
        [("day.toml", &*day), ("new.toml", &day.replace("demand.csv", "new.csv")), ("counts.csv", counts)];
    let folder = folder(&files);
    assert_eq!(folder.run("adjust day.toml --counts counts.csv --count-error 1e-4 -o new.csv").code, 0);
    assert_close(&folder.column("new.csv", "trips"), &[120.0, 50.0, 150.0, 150.0], 0.1);
    folder.run("assign new.toml --counts counts.csv --validation v.csv");
    assert_close(&folder.column("v.csv", "flow"), &[120.0, 5.0, 35.0, 455.0], 0.1);
    folder.run("adjust day.toml --counts counts.csv -o new.tntp").assert_refused(&["one matrix"]);
}
