//! Paths and flows by class that do not depend on the start, and equilibria under heavy congestion.

use dikin::Status;
use dikin::io::read_traffic;
use dikin::traffic::{Assignment, Class, Delay, Demand, Link, Method, Network, Scenario, WarmStart, assign};

use crate::support::{assert_close, public_data};
use crate::traffic::settings;

fn solved(scenario: &Scenario, start: Option<&Assignment>) -> Assignment {
    let mut settings = settings(Method::Auto, 1e-10);
    settings.warm_start = start.map(|start| WarmStart::new(&scenario.network, start));
    let assignment = assign(scenario, &settings).unwrap();
    assert_eq!(assignment.status, Status::Optimal);
    assignment
}

/// Two origins share a road that splits twice, in the proportions 1 to 3 and 2 to 3.
#[test]
fn every_class_and_origin_splits_at_each_choice_as_all_do() {
    let road = |from, to, capacity| Link::new(from, to, Delay::bpr(1.0, capacity, 1.0, 1.0));
    let links = vec![
        road(1, 3, 9.0),
        road(2, 3, 9.0),
        road(3, 4, 10.0),
        road(3, 4, 30.0),
        road(4, 5, 20.0),
        road(4, 5, 30.0),
    ];
    let classes = [vec![(1, 5, 60.0), (2, 4, 20.0)], vec![(2, 5, 20.0)]]
        .map(|trips| Class::new(Demand::new(trips).unwrap()));
    let assignment = solved(&Scenario::new(Network::new(links).unwrap(), classes), None);
    let routes = assignment.routes.as_ref().unwrap();
    assert_close(&assignment.classes[1].flows, &[0.0, 20.0, 5.0, 15.0, 8.0, 12.0], 1e-7);
    assert_close(&routes.select_link(0, 2).flows, &[15.0, 5.0, 20.0, 0.0, 6.0, 9.0], 1e-7);
    assert_close(
        &Vec::from_iter(routes.turn_volumes(1).into_values()),
        &[5.0, 15.0, 2.0, 3.0, 6.0, 9.0],
        1e-7,
    );
    let mut paths: Vec<_> = routes.paths(1).map(|path| (path.links, path.trips.round())).collect();
    paths.sort_by(|a, b| a.0.cmp(&b.0));
    assert_eq!(
        paths,
        [(vec![1, 2, 4], 2.0), (vec![1, 2, 5], 3.0), (vec![1, 3, 4], 6.0), (vec![1, 3, 5], 9.0)]
    );
}

/// Two classes with their own costs, from a cold start and from a scheme whose busiest links are narrower.
fn assert_the_start_does_not_matter(mut scenario: Scenario) {
    let first = scenario.classes[0].clone();
    let mut second = Class::new(Demand::clone(&first.demand).scaled(0.2).unwrap());
    (second.equivalent, second.toll_factor, second.distance_factor) = (2.0, 0.2, first.distance_factor);
    scenario.classes.push(second);
    let (cold, mut scheme) = (solved(&scenario, None), scenario.clone());
    let mut busiest: Vec<usize> = (0..cold.flows.len())
        .filter(|&link| cold.times[link] > 1.1 * scenario.network.links()[link].delay.time(0.0))
        .collect();
    busiest.sort_by(|&a, &b| cold.flows[b].total_cmp(&cold.flows[a]));
    for &index in &busiest[..20] {
        let mut link = scheme.network.links()[index].clone();
        link.delay = Delay::bpr(link.delay.time(0.0), 0.5 * link.delay.capacity().unwrap(), 0.15, 4.0);
        scheme.network.set_link(index, link).unwrap();
    }
    let warm = solved(&scenario, Some(&solved(&scheme, None)));
    let assert_alike = |a: &[f64], b: &[f64]| {
        let floor = 1e-3 * a.iter().copied().fold(0.0, f64::max);
        a.iter().zip(b).for_each(|(a, b)| assert!((a - b).abs() <= 1e-3 * a.max(floor), "{a} and {b}"));
    };
    for class in 0..2 {
        assert_alike(&cold.classes[class].flows, &warm.classes[class].flows);
        for &link in busiest.iter().step_by(busiest.len() / 8) {
            let [cold, warm] = [&cold, &warm]
                .map(|assignment| assignment.routes.as_ref().unwrap().select_link(class, link).flows);
            assert_alike(&cold, &warm);
        }
    }
}

#[test]
fn the_flows_of_classes_and_of_selected_links_do_not_depend_on_the_start() {
    assert_the_start_does_not_matter(dikin::bench::city(18, 4e4).unwrap());
}

fn public(name: &str) -> Option<Scenario> {
    let file = |kind: &str| public_data(&format!("traffic/{name}_{kind}.tntp"));
    Some(read_traffic(file("net")?, file("trips")?).unwrap())
}

#[test]
fn nor_do_they_on_chicago_sketch() {
    let Some(mut scenario) = public("ChicagoSketch") else { return };
    (scenario.classes[0].toll_factor, scenario.classes[0].distance_factor) = (0.02, 0.04);
    assert_the_start_does_not_matter(scenario);
}

/// Without the joint step, these take thousands of rounds.
#[test]
fn heavy_congestion_has_no_slow_tail() {
    let winnipeg = public("Winnipeg").map(|mut scenario| {
        scenario.classes[0].demand = Demand::clone(&scenario.classes[0].demand).scaled(5.0).unwrap().into();
        scenario
    });
    for scenario in [dikin::bench::city(15, 3e5).unwrap()].into_iter().chain(winnipeg) {
        let mut settings = settings(Method::Auto, 1e-10);
        (settings.resources.max_iterations, settings.keep_routes) = (Some(60), false);
        assert_eq!(assign(&scenario, &settings).unwrap().status, Status::Optimal);
    }
}

/// Two roads merge and part again. The links' flows leave open who turns where, and so do the turns' own.
#[test]
fn a_penalty_elsewhere_at_a_junction_leaves_its_turns_proportional() {
    let road = |from, to, capacity| Link::new(from, to, Delay::bpr(1.0, capacity, 1.0, 1.0));
    let links = vec![road(1, 2, 10.0), road(1, 2, 30.0), road(2, 3, 20.0), road(2, 3, 30.0), road(2, 1, 9.0)];
    let mut network = Network::new(links).unwrap();
    network.set_turn(0, 4, f64::INFINITY).unwrap();
    let scenario = Scenario::new(network, [Class::new(Demand::new([(1, 3, 100.0)]).unwrap())]);
    let turns = solved(&scenario, None).routes.unwrap().turn_volumes(0);
    assert_close(&Vec::from_iter(turns.into_values()), &[10.0, 15.0, 30.0, 45.0], 1e-6);
}
