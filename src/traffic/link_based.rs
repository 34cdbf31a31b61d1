//! Frank–Wolfe on link flows, plain or biconjugate. It stores no paths.

use super::Assigner;
use super::instance::{Flows, Instance};
use super::search::{search_all, sum_of};
use crate::method::{Assessment, Iteration, Patience};

/// Keeps the newest all-or-nothing flows from vanishing out of a conjugate target.
const LEAST_NEW_SHARE: f64 = 0.01;

/// x ← x + α(s − x) with an exact line search. In plain Frank–Wolfe the target s is the
/// all-or-nothing assignment. The biconjugate method (Mitradjieva and Lindberg 2013) blends in the
/// last two targets, so that the direction is conjugate to the last two under the diagonal Hessian.
pub(super) struct LinkBased<'a> {
    instance: &'a Instance,
    flows: Flows,
    all_or_nothing: Flows,
    /// The last targets, newest first, and how many to keep.
    targets: Vec<Flows>,
    memory: usize,
    last_step: f64,
}

/// Σ share·flows. With shares of at least 0, no flow can come out negative.
fn blend(parts: &[(f64, &Flows)]) -> Flows {
    let first = parts[0].1;
    let link =
        |class: usize, link: usize| parts.iter().map(|(share, flows)| share * flows[class][link]).sum();
    (0..first.len()).map(|class| (0..first[class].len()).map(|index| link(class, index)).collect()).collect()
}

impl<'a> LinkBased<'a> {
    /// Starts from flows that carry all trips, or else from all-or-nothing ones at these volumes.
    pub fn new(instance: &'a Instance, biconjugate: bool, flows: Option<Flows>, volumes: &[f64]) -> Self {
        let memory = if biconjugate { 2 } else { 0 };
        let mut method = Self {
            instance,
            flows: Vec::new(),
            all_or_nothing: Vec::new(),
            targets: Vec::new(),
            memory,
            last_step: 0.0,
        };
        method.flows = flows.unwrap_or_else(|| {
            method.load_shortest_paths(volumes);
            std::mem::take(&mut method.all_or_nothing)
        });
        method
    }

    /// Puts every trip on its shortest path, and returns their cost.
    fn load_shortest_paths(&mut self, volumes: &[f64]) -> f64 {
        let (instance, mut least_cost) = (self.instance, 0.0);
        let times = instance.times(volumes);
        self.all_or_nothing.clear();
        for class in &instance.classes {
            let state = || (0.0, vec![0.0; instance.arcs()], Vec::new());
            let origins = (&class.origins[..], &mut vec![(); class.origins.len()][..]);
            let parts = search_all(
                &instance.metric(class, &times),
                origins,
                state,
                |(cost, flows, carried), origin, (), mut search| {
                    carried.clear();
                    for pair in &origin.pairs {
                        *cost += pair.trips * search.distance(pair.destination);
                        let end = search.path(pair.destination);
                        carried.resize(search.tree.branches.len(), 0.0);
                        carried[end as usize] += pair.trips;
                    }
                    for (index, branch) in search.tree.branches.iter().enumerate().skip(1).rev() {
                        flows[branch.arc as usize] += carried[index];
                        carried[branch.parent as usize] += carried[index];
                    }
                },
            );
            least_cost += parts.iter().map(|part| part.0).sum::<f64>() / class.equivalent;
            let mut flows = sum_of(instance.arcs(), parts.iter().map(|part| &part.1));
            instance.ranks.add_up(&mut flows);
            self.all_or_nothing.push(flows);
        }
        instance.ranks.sum(least_cost)
    }

    /// The blend of the all-or-nothing flows and the earlier targets that is conjugate to them.
    fn conjugate_target(&self, volumes: &[f64]) -> Flows {
        let (instance, tau) = (self.instance, self.last_step);
        let slopes: Vec<f64> =
            instance.laws.iter().zip(volumes).map(|(law, &volume)| law.time_and_slope(volume).1).collect();
        let from_here = |flows: &Flows| -> Vec<f64> {
            instance.volumes(flows).iter().zip(volumes).map(|(to, from)| to - from).collect()
        };
        let form = |a: &[f64], b: &[f64]| {
            (0..slopes.len()).map(|link| a[link] * slopes[link] * b[link]).sum::<f64>()
        };
        let weight =
            |above: f64, below: f64| Some(-above / below).filter(|weight| weight.is_finite()).unwrap_or(0.0);
        let (newest, last) = (from_here(&self.all_or_nothing), from_here(&self.targets[0]));
        let older = self.targets.get(1).map_or(0.0, |older| {
            let older = from_here(older);
            let direction: Vec<f64> =
                last.iter().zip(&older).map(|(last, older)| tau * last + (1.0 - tau) * older).collect();
            weight(form(&direction, &newest), form(&direction, &older) - form(&direction, &last)).max(0.0)
        });
        let newer = (weight(form(&last, &newest), form(&last, &last)) + older * tau / (1.0 - tau)).max(0.0);
        let new_share = (1.0 / (1.0 + newer + older)).max(LEAST_NEW_SHARE);
        let rest = (1.0 - new_share) / (newer + older).max(f64::MIN_POSITIVE);
        let earlier =
            [newer, older].into_iter().zip(&self.targets).map(|(weight, target)| (rest * weight, target));
        blend(&[(new_share, &self.all_or_nothing)].into_iter().chain(earlier).collect::<Vec<_>>())
    }

    /// The step towards `target` that minimises the objective: Newton's method within a bracket.
    fn line_search(&self, volumes: &[f64], target: &Flows) -> f64 {
        let instance = self.instance;
        let charge = |flows: &Flows, link: usize| {
            instance
                .classes
                .iter()
                .zip(flows)
                .map(|(class, flows)| class.charges[link] * flows[link])
                .sum::<f64>()
        };
        let charged: f64 =
            (0..volumes.len()).map(|link| charge(target, link) - charge(&self.flows, link)).sum();
        let goals = instance.volumes(target);
        let derivatives = |step: f64| {
            instance.laws.iter().zip(volumes.iter().zip(&goals)).fold(
                (charged, 0.0),
                |(first, second), (law, (&from, &to))| {
                    let (time, slope) = law.time_and_slope((1.0 - step) * from + step * to);
                    (first + time * (to - from), second + slope * (to - from) * (to - from))
                },
            )
        };
        let (mut low, mut high, mut step) = (0.0, 1.0, 0.0);
        if derivatives(1.0).0 <= 0.0 {
            return 1.0;
        }
        for _ in 0..60 {
            let (first, second) = derivatives(step);
            *(if first < 0.0 { &mut low } else { &mut high }) = step;
            let newton = step - first / second;
            let next = if low <= newton && newton <= high { newton } else { 0.5 * (low + high) };
            if (next - std::mem::replace(&mut step, next)).abs() <= 1e-10 * next {
                break;
            }
        }
        step
    }
}

impl Iteration for LinkBased<'_> {
    fn assess(&mut self) -> Assessment {
        let least_cost = self.load_shortest_paths(&self.instance.volumes(&self.flows));
        self.instance.assess(&self.flows, least_cost)
    }

    fn step(&mut self) -> bool {
        let volumes = self.instance.volumes(&self.flows);
        let is_plain = self.targets.is_empty();
        let target = if is_plain { self.all_or_nothing.clone() } else { self.conjugate_target(&volumes) };
        let step = self.line_search(&volumes, &target);
        self.flows = blend(&[(1.0 - step, &self.flows), (step, &target)]);
        self.last_step = step;
        self.targets.insert(0, target);
        // A step to either end leaves no direction to be conjugate to.
        self.targets.truncate(if 0.0 < step && step < 1.0 { self.memory } else { 0 });
        self.instance.ranks.all(step > 0.0 || !is_plain)
    }

    fn patience(&self) -> Patience {
        Patience { iterations: 1000, share: 1e-15 }
    }
}

impl Assigner for LinkBased<'_> {
    fn flows(&self) -> &Flows {
        &self.flows
    }
}
