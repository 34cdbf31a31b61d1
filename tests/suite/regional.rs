//! Classes, delay functions, turns, the system optimum, skims, selected links and warm starts.

use dikin::Status;
use dikin::traffic::{
    Assignment, Class, Delay, Demand, Link, Method, Network, Objective, Scenario, WarmStart, assign, skims,
};
use proptest::prelude::*;

use crate::properties::seeded;
use crate::support::{Random, assert_close, assert_refused, dot};
use crate::traffic::{published, settings};

fn solved(scenario: &Scenario, method: Method, gap: f64) -> Assignment {
    let assignment = assign(scenario, &settings(method, gap)).unwrap();
    assert_eq!(assignment.status, Status::Optimal, "{method}: {}", assignment.gap);
    assignment
}

fn trips(from: usize, to: usize, trips: f64) -> Class {
    Class::new(Demand::new([(from, to, trips)]).unwrap())
}

/// A time of `time` + `slope` · flow.
fn linear(time: f64, slope: f64) -> Delay {
    Delay::bpr(time, time / slope, 1.0, 1.0)
}

#[test]
fn classes_share_the_road_by_their_equivalents_and_keep_their_own_tolls_and_bans() {
    let mut links =
        [linear(10.0, 1.0), linear(20.0, 1.0), Delay::constant(1.0)].map(|delay| Link::new(1, 2, delay));
    (links[0].toll, links[1].preload) = (2.0, 4.0);
    let (mut cars, mut trucks) = (trips(1, 2, 30.0), trips(1, 2, 5.0));
    (cars.toll_factor, cars.barred) = (1.0, vec![2]);
    (trucks.equivalent, trucks.toll_factor, trucks.tolls, trucks.barred) =
        (2.0, 0.5, Some(vec![40.0, 0.0, 0.0]), vec![2]);
    let scenario = Scenario::new(Network::new(links.into()).unwrap(), [cars, trucks]);
    for method in [Method::Paths, Method::Bfw, Method::Hba] {
        // The trucks all avoid the toll, and the cars balance 12 + v against 24 + (40 − v).
        let assignment = solved(&scenario, method, 1e-7);
        assert_close(&assignment.flows, &[26.0, 14.0, 0.0], 1e-3);
        assert_close(&assignment.classes[1].flows, &[0.0, 5.0, 0.0], 1e-3);
        assert_close(&assignment.classes[1].costs, &[56.0, 38.0, f64::INFINITY], 1e-3);
        assert_close(&[assignment.total_cost], &[35.0 * 38.0], 1e-2);
    }
}

#[test]
fn conical_and_akcelik_links_take_the_times_of_their_formulas() {
    let (conical, akcelik) = (Delay::conical(10.0, 100.0, 4.0), Delay::akcelik(12.0, 80.0, 60.0, 0.5));
    assert_close(&[conical.time(100.0), conical.time(200.0)], &[20.0, 10.0 * (1.0 + 2.0 * 4.0)], 1e-12);
    assert_close(&[akcelik.time(40.0)], &[12.0 + 15.0 * (-0.5 + (0.25f64 + 4.0 * 0.5 / 80.0).sqrt())], 1e-12);
    let scenario = Scenario::new(
        Network::new(vec![Link::new(1, 2, conical), Link::new(1, 2, akcelik)]).unwrap(),
        [trips(1, 2, 190.0)],
    );
    for method in [Method::Paths, Method::Bfw] {
        let flows = solved(&scenario, method, 1e-10).flows;
        assert_close(&[conical.time(flows[0])], &[akcelik.time(flows[1])], 1e-7);
    }
    assert_refused(assign(&scenario, &settings(Method::Hba, 1e-4)), &["hba needs BPR"]);
    assert_refused(Network::new(vec![Link::new(1, 2, Delay::conical(1.0, 1.0, 1.0))]), &["link 1", "alpha"]);
}

#[test]
fn the_system_optimum_of_braess_is_498_and_its_tolls_bring_it_about() {
    let (steep, flat) = (linear(1e-9, 10.0), linear(50.0, 1.0));
    let links = [(1, 3, steep), (1, 4, flat), (3, 2, flat), (3, 4, linear(10.0, 1.0)), (4, 2, steep)];
    let mut scenario = Scenario::new(
        Network::new(links.map(|(from, to, delay)| Link::new(from, to, delay)).into()).unwrap(),
        [trips(1, 2, 6.0)],
    );
    assert_close(&[solved(&scenario, Method::Auto, 1e-12).total_cost], &[552.0], 1e-6);
    for method in [Method::Paths, Method::Bfw, Method::Hba] {
        let mut system = settings(method, 1e-7);
        system.objective = Objective::System;
        let optimum = assign(&scenario, &system).unwrap();
        assert_close(&[optimum.objective, optimum.total_cost], &[498.0; 2], 1e-3);
        (scenario.classes[0].tolls, scenario.classes[0].toll_factor) = (Some(optimum.marginal_tolls), 1.0);
        assert_close(&solved(&scenario, Method::Auto, 1e-12).flows, &[3.0, 3.0, 3.0, 0.0, 3.0], 1e-2);
        scenario.classes[0].toll_factor = 0.0;
    }
}

/// A grid of two-way streets whose every node is a zone, with penalties and bans on some turns.
#[derive(Clone)]
struct Grid {
    links: Vec<Link>,
    turns: Vec<(usize, usize, f64)>,
    trips: Vec<(usize, usize, f64)>,
}

const SIDE: usize = 4;

impl Grid {
    fn new(seed: u64) -> Self {
        let (mut random, mut links, mut turns) = (Random::new(seed), Vec::new(), Vec::new());
        for (a, b) in (0..SIDE * SIDE).flat_map(|a| (0..SIDE * SIDE).map(move |b| (a, b))) {
            let [time, capacity, length, toll] = random.uniforms(4, 1.0, 5.0)[..] else { unreachable!() };
            let delays = [
                linear(time, 0.3),
                Delay::conical(time, 4.0 * capacity, 3.0),
                Delay::akcelik(time, 4.0 * capacity, 20.0, 0.9),
            ];
            let mut link = Link::new(a, b, delays[random.below(3)]);
            (link.length, link.toll) = (length, toll);
            links
                .extend(((a % SIDE).abs_diff(b % SIDE) + (a / SIDE).abs_diff(b / SIDE) == 1).then_some(link));
        }
        for (from, to) in (0..links.len()).flat_map(|from| (0..links.len()).map(move |to| (from, to))) {
            // Bans at two nodes only, so that every trip keeps a path.
            let penalty = if [5, 10].map(Into::into).contains(&links[from].to) {
                f64::INFINITY
            } else {
                random.uniforms(1, 0.0, 3.0)[0]
            };
            turns.extend(
                (links[from].to == links[to].from && random.below(6) == 0).then_some((from, to, penalty)),
            );
        }
        let trips = (0..40)
            .map(|_| (random.below(SIDE * SIDE), random.below(SIDE * SIDE), random.uniforms(1, 0.5, 4.0)[0]))
            .collect();
        Self { links, turns, trips }
    }

    fn classes(&self, zone: impl Fn(usize, bool) -> usize) -> [Class; 2] {
        let class = |trips: &[(usize, usize, f64)]| {
            let apart = trips.iter().filter(|entry| entry.0 != entry.1);
            Class::new(
                Demand::new(apart.map(|&(from, to, trips)| (zone(from, true), zone(to, false), trips)))
                    .unwrap(),
            )
        };
        let (mut cars, mut trucks) = (class(&self.trips), class(&self.trips[..10]));
        (cars.toll_factor, trucks.distance_factor, trucks.equivalent) = (0.2, 0.5, 2.5);
        [cars, trucks]
    }

    fn scenario(&self) -> Scenario {
        let mut network = Network::new(self.links.clone()).unwrap();
        self.turns.iter().for_each(|&(from, to, penalty)| network.set_turn(from, to, penalty).unwrap());
        Scenario::new(network, self.classes(|zone, _| zone))
    }

    /// The same without any turn: each link has nodes of its own, and each turn is a link.
    fn expanded(&self) -> Scenario {
        let (tail, head, zone) = (
            |link: usize| 1000 + link,
            |link: usize| 2000 + link,
            |zone: usize, leaves: bool| if leaves { zone } else { 100 + zone },
        );
        let (mut links, node) = (self.links.clone(), |id: &dikin::traffic::Id| id.number().unwrap() as usize);
        links
            .iter_mut()
            .enumerate()
            .for_each(|(index, link)| (link.from, link.to) = (tail(index).into(), head(index).into()));
        for (from, link) in self.links.iter().enumerate() {
            links.push(Link::new(zone(node(&link.from), true), tail(from), Delay::constant(0.0)));
            links.push(Link::new(head(from), zone(node(&link.to), false), Delay::constant(0.0)));
            for to in (0..self.links.len()).filter(|&to| self.links[to].from == link.to) {
                let penalty =
                    self.turns.iter().find(|turn| (turn.0, turn.1) == (from, to)).map_or(0.0, |turn| turn.2);
                links.extend(
                    penalty.is_finite().then(|| Link::new(head(from), tail(to), Delay::constant(penalty))),
                );
            }
        }
        Scenario::new(Network::new(links).unwrap(), self.classes(zone))
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn turn_costs_agree_with_the_network_expanded_link_by_link(seed: u64) {
        let grid = Grid::new(seed);
        let (own, expanded) = (solved(&grid.scenario(), Method::Auto, 1e-12), solved(&grid.expanded(), Method::Auto, 1e-12));
        assert_close(&own.flows, &expanded.flows[..grid.links.len()], 1e-5);
        assert_close(&[own.objective], &[expanded.objective], 1e-7);
        assert_close(&[solved(&grid.scenario(), Method::Bfw, 1e-4).objective], &[own.objective], 3e-4 * own.total_cost);

        // Turns carry all flow but that of each path's last link, and their penalties complete the cost.
        let mut total = 0.0;
        for (index, class) in own.classes.iter().enumerate() {
            let (routes, mut flows) = (own.routes.as_ref().unwrap(), vec![0.0; grid.links.len()]);
            let turns = routes.turn_volumes(index);
            turns.iter().for_each(|(&(from, _), flow)| flows[from] += flow);
            routes.paths(index).for_each(|path| flows[*path.links.last().unwrap()] += path.trips);
            assert_close(&flows, &class.flows, 1e-10);
            total += dot(&class.flows, &class.costs) + grid.turns.iter().filter_map(|turn| Some(turn.2 * turns.get(&(turn.0, turn.1))?)).sum::<f64>();
        }
        assert_close(&[total], &[own.total_cost], 1e-8);
    }

    #[test]
    fn skims_and_selected_links_add_up(seed: u64) {
        let grid = Grid::new(seed);
        let (scenario, mut total) = (grid.scenario(), 0.0);
        let assignment = solved(&scenario, Method::Auto, 1e-6);
        for (index, (class, trips)) in scenario.classes.iter().zip([&grid.trips[..], &grid.trips[..10]]).enumerate() {
            let skims = skims(&scenario, &assignment, index).unwrap();
            let place = |zone: usize| skims.zones.binary_search(&zone.into()).unwrap();
            total += trips.iter().filter(|entry| entry.0 != entry.1).map(|&(from, to, trips)| trips * skims.cost[(place(from), place(to))]).sum::<f64>();
            let parts = &skims.time + class.toll_factor * &skims.toll + class.distance_factor * &skims.distance;
            assert_close(parts.as_slice(), skims.cost.as_slice(), 1e-10);

            let routes = assignment.routes.as_ref().unwrap();
            for (link, &flow) in assignment.classes[index].flows.iter().enumerate() {
                let (selection, mut flows) = (routes.select_link(index, link), vec![0.0; grid.links.len()]);
                assert_close(&[selection.trips.iter().map(|entry| entry.2).sum(), selection.flows[link]], &[flow; 2], 1e-10);
                routes.paths(index).filter(|path| path.links.contains(&link)).for_each(|path| path.links.iter().for_each(|&link| flows[link] += path.trips));
                assert_close(&selection.flows, &flows, 1e-10);
            }
        }
        assert_close(&[1.0 - total / assignment.total_cost], &[assignment.gap], 1e-13);
    }

    #[test]
    fn a_warm_start_survives_any_change_and_ends_where_a_cold_one_does(seed: u64, link_based: bool) {
        let (mut grid, other) = (Grid::new(seed), Grid::new(seed ^ 1));
        let (before, mut warm) = (grid.scenario(), settings(Method::Auto, 1e-11));
        warm.warm_start = Some(WarmStart::new(&before.network, &solved(&before, Method::Auto, 1e-12)));
        prop_assert_eq!(assign(&before, &warm).unwrap().run.iterations, 0);

        (grid.links[7].delay, grid.turns) = (other.links[7].delay, other.turns);
        grid.trips.splice(20.., other.trips);
        grid.links.push(Link::new(0, 15, linear(6.0, 1.0)));
        if link_based {
            (warm.method, warm.gap) = (Method::Bfw, 1e-4);
        }
        let mut after = grid.scenario();
        after.classes[1].barred = vec![3];
        for scenario in [after, Grid { links: grid.links[1..].to_vec(), turns: Vec::new(), ..grid }.scenario()] {
            let (assignment, cold) = (assign(&scenario, &warm).unwrap(), solved(&scenario, Method::Auto, 1e-11));
            prop_assert_eq!(assignment.status, Status::Optimal);
            assert_close(&[assignment.objective], &[cold.objective], 3.0 * warm.gap * cold.total_cost);
        }
    }
}

#[test]
fn a_warm_start_saves_iterations_after_a_capacity_is_halved() {
    let Some(mut scenario) = published("ChicagoSketch") else { return };
    let (base, mut warm) = (solved(&scenario, Method::Auto, 1e-8), settings(Method::Auto, 1e-8));
    warm.warm_start = Some(WarmStart::new(&scenario.network, &base));
    let mut link = scenario.network.links()[1000].clone();
    link.delay = Delay::bpr(link.delay.time(0.0), 0.5 * link.delay.capacity().unwrap(), 0.15, 4.0);
    scenario.network.set_link(1000, link).unwrap();
    let (assignment, cold) = (assign(&scenario, &warm).unwrap(), solved(&scenario, Method::Auto, 1e-8));
    assert!(assignment.gap <= 1e-8 && assignment.run.iterations < cold.run.iterations);
}
