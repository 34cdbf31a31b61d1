//! What a scheme changes for each class of travellers.

use std::sync::Arc;

use serde::Serialize;

use super::graph::Graph;
use super::instance::Travellers;
use super::lists::Lists;
use super::routing::{Origin, Pair, Search};
use super::skims::arc_times;
use super::{Assignment, Class, Demand, Scenario};
use crate::error::{Result, ensure};
use crate::halt::Halt;

/// One class's totals with a scheme, less those without it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Appraisal {
    /// The class's name.
    pub name: String,
    /// The change in the sum of its vehicles' times.
    pub vehicle_time: f64,
    /// The change in the sum of their distances.
    pub vehicle_distance: f64,
    /// The change in the tolls that they pay.
    pub toll_revenue: f64,
    /// By the rule of a half, in units of time: ½ Σ (trips before + trips after)·(cost before − cost after). There is none
    /// at a system optimum, or unless both sides have the class and the same periods.
    pub benefit: Option<f64>,
    /// The same in units of toll, if the class has a value of time in the base.
    pub benefit_in_money: Option<f64>,
}

/// From each period's name, scenario and assignment, of the base and of the scheme. Classes and periods are matched by name.
pub fn appraise(
    base: &[(&str, &Scenario, &Assignment)],
    scheme: &[(&str, &Scenario, &Assignment)],
) -> Result<Vec<Appraisal>> {
    let mut classes = Vec::<Appraisal>::new();
    for (sign, periods) in [(-1.0, base), (1.0, scheme)] {
        for (_, scenario, assignment) in periods {
            ensure!(assignment.is_of(scenario), "an assignment is of another scenario");
            for class in &assignment.classes {
                let place = classes.iter().position(|own| own.name == class.name).unwrap_or_else(|| {
                    classes.push(Appraisal { name: class.name.clone(), ..Appraisal::default() });
                    classes.len() - 1
                });
                classes[place].vehicle_time += sign * class.vehicle_time;
                classes[place].vehicle_distance += sign * class.vehicle_distance;
                classes[place].toll_revenue += sign * class.toll_revenue;
            }
        }
    }
    let namesake = |name: &str| scheme.iter().find(|own| own.0.eq_ignore_ascii_case(name));
    let periods: Option<Vec<_>> = base.iter().map(|own| Some([own, namesake(own.0)?])).collect();
    let Some(periods) = periods.filter(|_| base.len() == scheme.len()) else {
        log::warn!("the base and the scheme have different periods, so there is no users' benefit");
        return Ok(classes);
    };
    if base.iter().chain(scheme).any(|period| !period.2.marginal_tolls.is_empty()) {
        return Ok(classes);
    }
    for [base, scheme] in periods {
        let sides = [Side::new(base.1, base.2, scheme.1), Side::new(scheme.1, scheme.2, base.1)];
        for total in &mut classes {
            let [Some(before), Some(after)] = sides.each_ref().map(|side| side.class(&total.name)) else {
                log::warn!("only one side has the class {}, so it has no users' benefit", total.name);
                continue;
            };
            let benefit = rule_of_a_half(&sides, [before, after], &total.name)?;
            *total.benefit.get_or_insert(0.0) += benefit;
            if before.toll_factor > 0.0 {
                *total.benefit_in_money.get_or_insert(0.0) += benefit / before.toll_factor;
            }
        }
    }
    Ok(classes)
}

/// One period of the base or of the scheme, with a graph that has the other side's zones too.
struct Side<'a> {
    scenario: &'a Scenario,
    graph: Graph,
    times: Vec<f64>,
}

impl<'a> Side<'a> {
    fn new(scenario: &'a Scenario, assignment: &Assignment, other: &Scenario) -> Self {
        let mut both = scenario.clone();
        both.classes.extend(other.classes.iter().map(|class| Class::new(Arc::clone(&class.demand))));
        let graph = Graph::new(&both, &Halt::default());
        let [times, _] = arc_times(&graph, assignment);
        Self { scenario, graph, times }
    }

    fn class(&self, name: &str) -> Option<&'a Class> {
        let classes = &self.scenario.classes;
        (0..classes.len()).find(|&class| self.scenario.class_name(class) == name).map(|class| &classes[class])
    }

    /// The cost of the cheapest path for each entry of a demand.
    fn costs(&self, search: &Search<'_>, demand: &Demand) -> Vec<f64> {
        let zones = Vec::from_iter(demand.zones.ids.iter().filter_map(|zone| self.graph.zones.find(zone)));
        let ends = |entry: u32| {
            let (from, to, _) = demand.trips[entry as usize];
            (zones[from as usize], zones[to as usize])
        };
        let count = self.graph.terminals.len();
        let by_destination = Lists::grouped(count, (0..demand.trips.len() as u32).map(|k| (ends(k).1, k)));
        let rows = Lists::grouped(count, by_destination.items.iter().map(|&k| (ends(k).0, k)));
        let origin = |zone: usize| {
            let pairs = rows.of(zone).iter().map(|&k| Pair { zone: ends(k).1, hubs: 0, trips: 0.0 });
            self.graph.origin(zone as u32, pairs.collect())
        };
        let (origins, mut costs): (Vec<Origin>, _) =
            ((0..count).map(origin).collect(), vec![0.0; demand.trips.len()]);
        for (&k, cost) in rows.items.iter().zip(search.distances(&origins).concat()) {
            costs[k as usize] = if ends(k).0 == ends(k).1 { 0.0 } else { cost };
        }
        costs
    }
}

fn rule_of_a_half(sides: &[Side<'_>; 2], classes: [&Class; 2], name: &str) -> Result<f64> {
    let search = |k: usize| -> Result<_> {
        let Side { scenario, graph, times } = &sides[k];
        Ok(graph.exact_search(Travellers::new(classes[k], &scenario.network, graph)?.costs(times)))
    };
    let (searches, mut benefit, mut stranded) = ([search(0)?, search(1)?], 0.0, 0.0);
    for demand in classes.map(|class| &class.demand) {
        let [before, after] = [0, 1].map(|k| sides[k].costs(&searches[k], demand));
        for (entry, (before, after)) in demand.trips.iter().zip(before.into_iter().zip(after)) {
            match (before.is_finite(), after.is_finite()) {
                (true, true) => benefit += 0.5 * entry.2 * (before - after),
                (false, false) => {}
                _ => stranded += 0.5 * entry.2,
            }
        }
    }
    if stranded > 0.0 {
        log::warn!(
            "{stranded:.1} trips of class {name} have a path on one side only, and are not in its benefit"
        );
    }
    Ok(benefit)
}
