//! Finds the face that a solution lies on, and the exact solution on it, by an active-set Newton method.

use super::model::Model;
use super::summands::Function;
use super::system::{Row, SOLVED, Step, System};
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::{combination, dot, norm, scaled};
use crate::halt::Halt;
use crate::method::accuracy::{EXACT, NOISE};
use crate::problem::{Part, Values};
use crate::solve::units::{Units, row_lengths};

const MOST_STEPS: usize = 60;
/// An argument this near its breakpoint, as a share of its size, is taken to be on it at first.
const NEAR: f64 = 1e-7;
const SHORT: f64 = 1e-2;
/// A change below this share of a direction's size is the error of a solve.
const STILL: f64 = 1e-6;

pub(super) struct Face {
    pub model: Model,
    /// Of each variable, and of each function's arguments.
    sizes: Vec<f64>,
    lengths: Vec<Vec<f64>>,
    objective_scale: f64,
}

/// What can be held: some arguments of a function, or a level.
#[derive(Clone)]
pub(super) enum Member {
    Group(usize, Vec<usize>),
    Level(usize),
}

impl Face {
    /// Holds what is on its breakpoint, and what is nearer to it than its multiplier is to 0.
    pub fn new(mut model: Model, units: &Units) -> Self {
        let size = |(i, x): (usize, &f64)| {
            x.abs() + units.variables.stored().get(i).map_or(units.variables.at(0), |own| *own)
        };
        let sizes =
            Vec::from_iter(model.x.iter().enumerate().map(size).map(|own| if own > 0.0 { own } else { 1.0 }));
        let in_sizes = Values::from(&sizes[..]);
        for own in &mut model.summands {
            let t = own.arguments_at(&model.x);
            if let Function::Breakpoints(breakpoints, _) = &own.function {
                (0..t.len()).for_each(|j| own.sides[j] = if t[j] < breakpoints.at.at(j) { -1 } else { 1 });
            }
        }
        model.evaluate();
        let lengths = model.summands.iter().map(|own| row_lengths(&own.jacobian, &in_sizes)).collect();
        let mut face = Self { model, sizes, lengths, objective_scale: units.objective_scale };
        let pull = face.pull();
        for member in face.members() {
            let (size, mut distance) = (face.size(&member), face.distance(&member));
            let price = match member {
                Member::Level(level) => face.model.levels[level].multiplier,
                Member::Group(index, ref group) => {
                    let (own, j) = (&face.model.summands[index], group[0]);
                    let Function::Breakpoints(breakpoints, _) = &own.function else {
                        if distance <= NEAR * size {
                            face.model.summands[index].hold(group, 0.0);
                        }
                        continue;
                    };
                    let slopes = [&breakpoints.below, &breakpoints.above].map(|own| own.at(j));
                    distance *= f64::from(slopes[usize::from(own.sides[j] > 0)].is_finite());
                    own.multipliers[j].clamp(slopes[0], slopes[1]).abs()
                }
            };
            if distance / size <= NEAR.max((price * size / pull).min(NEAR.sqrt()))
                || size == 0.0 && distance <= 0.0
            {
                match member {
                    Member::Level(level) => face.model.levels[level].is_active = true,
                    Member::Group(index, group) => face.model.summands[index].sides[group[0]] = 0,
                }
            }
        }
        face.model.evaluate();
        face.estimate_multipliers();
        face
    }

    /// Those that the solution does not have are needed for the first Hessian.
    fn estimate_multipliers(&mut self) {
        let unknown = Vec::from_iter(
            (0..self.model.levels.len()).filter(|&k| self.model.levels[k].multiplier.is_nan()),
        );
        unknown.iter().for_each(|&level| self.model.levels[level].multiplier = 0.0);
        for own in &mut self.model.summands {
            let (count, has_factors) = (own.held().count(), own.factors().next().is_some());
            if has_factors {
                own.multipliers.fill(own.weights.at(0) / count as f64);
            }
        }
        let gradient = self.model.gradient();
        for level in unknown {
            let own = self.model.gradient_of(level);
            self.model.levels[level].multiplier = (-dot(&gradient, &own) / dot(&own, &own)).max(0.0);
        }
    }

    /// The most that any one function's slope makes of a variable's size, here or a size away.
    fn pull(&self) -> f64 {
        let of = |(index, own, factor): (usize, &super::summands::Summands, f64)| {
            let curved = own.curve(&self.lengths[index], factor);
            let parts = own.dual(factor).into_iter().zip(curved).zip(&self.lengths[index]);
            parts
                .map(|((slope, curved), length)| length * slope.abs().max(STILL * curved.abs().min(1e30)))
                .collect::<Vec<_>>()
        };
        let mut all = Vec::from_iter(self.model.counted().flat_map(of).filter(|own| own.is_normal()));
        // A few steep summands should not set the scale for all.
        match all.len() {
            0 => self.objective_scale,
            len => *all.select_nth_unstable_by(len * 9 / 10, f64::total_cmp).1,
        }
    }

    fn members(&self) -> Vec<Member> {
        let groups = self.model.summands.iter().enumerate();
        let groups =
            groups.flat_map(|(index, own)| own.groups().map(move |group| Member::Group(index, group)));
        let levels = (0..self.model.levels.len()).filter(|&level| self.model.levels[level].upper.is_finite());
        groups.chain(levels.map(Member::Level)).collect()
    }

    pub fn part(&self, member: &Member) -> Part {
        match *member {
            Member::Group(index, _) => self.model.summands[index].part,
            Member::Level(level) => self.model.levels[level].part,
        }
    }

    fn is_held(&self, member: &Member) -> bool {
        match *member {
            Member::Group(index, ref group) => self.model.summands[index].sides[group[0]] == 0,
            Member::Level(level) => self.model.levels[level].is_active,
        }
    }

    fn size(&self, member: &Member) -> f64 {
        match *member {
            Member::Group(index, ref group) => {
                norm(&Vec::from_iter(group.iter().map(|&j| self.lengths[index][j])))
            }
            Member::Level(level) => {
                let terms = self
                    .model
                    .gradient_of(level)
                    .into_iter()
                    .zip(&self.sizes)
                    .map(|(slope, size)| slope * size);
                norm(&Vec::from_iter(terms)) + self.model.levels[level].upper.abs()
            }
        }
    }

    fn distance(&self, member: &Member) -> f64 {
        match *member {
            Member::Group(index, ref group) => self.model.summands[index].distance(group),
            Member::Level(level) => self.model.slack(level),
        }
    }

    /// How far a held member's multiplier is from letting it go, in the objective's units.
    fn margin(&self, member: &Member) -> f64 {
        let margin = match *member {
            Member::Group(index, ref group) => {
                let own = &self.model.summands[index];
                self.model.factor(own).map_or(f64::INFINITY, |factor| own.margin(group, factor))
            }
            Member::Level(level) => self.model.levels[level].multiplier,
        };
        if margin.is_finite() { margin * self.size(member) } else { margin }
    }

    fn toggle(&mut self, member: &Member) {
        let is_held = self.is_held(member);
        match *member {
            Member::Group(index, ref group) => {
                let factor = self.model.factor(&self.model.summands[index]).unwrap_or(0.0);
                let own = &mut self.model.summands[index];
                if is_held { own.release(group, factor) } else { own.hold(group, factor) }
            }
            Member::Level(level) => {
                let own = &mut self.model.levels[level];
                (own.is_active, own.multiplier) = (!is_held, 0.0);
            }
        }
    }

    /// The rate at which each member's distance grows along a direction.
    fn rates(&self, members: &[Member], u: &[f64]) -> Vec<f64> {
        let images =
            Vec::from_iter(self.model.summands.iter().map(|own| product(&own.jacobian, Product::Plain, u)));
        let rate = |member: &Member| match *member {
            Member::Group(index, ref group) => {
                group.iter().map(|&j| self.model.summands[index].way(j) * images[index][j]).sum()
            }
            Member::Level(level) => -dot(&self.model.gradient_of(level), u),
        };
        members.iter().map(rate).collect()
    }

    fn length(&self, u: &[f64]) -> f64 {
        u.iter().zip(&self.sizes).map(|(own, size)| own.abs() / size).fold(0.0, f64::max)
    }

    fn system(&mut self, halt: &Halt) -> System {
        System::of(&mut self.model, &self.sizes, self.objective_scale, halt)
    }

    /// Whether the conditions of optimality hold to the rounding afterwards.
    pub fn settle(&mut self, halt: &Halt) -> bool {
        let (members, mut last) = (self.members(), f64::INFINITY);
        // The functions of a level that does not bind hold nothing, but go on telling its value.
        let counts = |face: &Self, member: &Member| match *member {
            Member::Group(index, _) => face.model.factor(&face.model.summands[index]).is_some(),
            Member::Level(_) => true,
        };
        for round in (0..MOST_STEPS).take_while(|_| !halt.is_due()) {
            let system = self.system(halt);
            let (descent, misses) = (scaled(-1.0, &self.model.gradient()), system.misses(&self.model));
            let Some(step) = system.solve(&self.model, &descent, &misses, halt) else { return false };
            let (mut length, mut blocker, size) = (1.0, None, self.length(&step.x));
            // A short step is taken whole, and all that it passes is held at once. That can cycle, so it is only for a while.
            let blockers = if step.error <= SOLVED && size <= SHORT && 3 * round < MOST_STEPS {
                &[]
            } else {
                &members[..]
            };
            for (member, rate) in blockers.iter().zip(self.rates(blockers, &step.x)) {
                if !self.is_held(member) && counts(self, member) && rate < -NOISE * self.size(member) {
                    let reach = self.distance(member).max(0.0) / -rate;
                    (length, blocker) =
                        if reach < length { (reach, Some(member)) } else { (length, blocker) };
                }
            }
            let start = self.model.x.clone();
            loop {
                self.model.x = combination(1.0, &start, length, &step.x);
                if self.model.evaluate() {
                    break;
                } else if length < NOISE {
                    return false;
                }
                (length, blocker) = (0.5 * length, None);
            }
            for (row, change) in system.rows.iter().zip(&step.multipliers) {
                match *row {
                    Row::Argument(index, j) => self.model.summands[index].multipliers[j] += length * change,
                    Row::Level(level) => self.model.levels[level].multiplier += length * change,
                }
            }
            let has_converged = size <= 0.1 * EXACT || size <= NEAR && size > 0.5 * last;
            last = size;
            let mut changes = Vec::from_iter(blocker);
            if length == 1.0 {
                let pull = self.pull();
                changes.extend(
                    members.iter().filter(|own| self.is_held(own) && self.margin(own) < -EXACT * pull),
                );
                let is_passed =
                    |own: &&Member| !self.is_held(own) && self.distance(own) < -EXACT * self.size(own);
                changes.extend(members.iter().filter(is_passed).filter(|own| counts(self, own)));
                if changes.is_empty() && has_converged {
                    let is_met = |(row, miss): (&Row, f64)| miss.abs() <= NEAR * self.size(&row.member());
                    return system.rows.iter().zip(system.misses(&self.model)).all(is_met);
                }
            }
            last = if changes.is_empty() { last } else { f64::INFINITY };
            changes.into_iter().for_each(|member| self.toggle(member));
            self.model.evaluate();
        }
        false
    }

    /// The solution of the adjoint system, or else the member that stands in its way. Without any, x is not unique.
    ///
    /// A member that is on its breakpoint with nothing to hold it there is let go. If it then moves, the two sides differ.
    pub fn adjoint(&mut self, gradient: &[f64], halt: &Halt) -> Result<(System, Step), Option<Member>> {
        let (pull, mut weak) = (self.pull(), self.members());
        weak.retain(|member| match self.is_held(member) {
            true => self.margin(member) <= EXACT * pull,
            false => self.distance(member) <= EXACT * self.size(member),
        });
        weak.retain(|member| !matches!(member, Member::Group(k, _) if self.model.factor(&self.model.summands[*k]).is_none()));
        for member in &weak {
            if self.is_held(member) {
                self.toggle(member);
            }
        }
        self.model.evaluate();
        let (system, mut g) = (self.system(halt), gradient.to_vec());
        g.resize(self.sizes.len(), 0.0);
        let step = system.solve(&self.model, &g, &vec![0.0; system.rows.len()], halt);
        let step = step.filter(|step| step.error <= SOLVED).ok_or(None)?;
        let least = STILL * self.length(&step.x);
        let moving = weak
            .iter()
            .zip(self.rates(&weak, &step.x))
            .find(|(member, rate)| rate.abs() > least * self.size(member));
        match moving.map(|own| own.0.clone()).or_else(|| self.jump(&step.x, least)) {
            None => Ok((system, step)),
            member => Err(member),
        }
    }

    /// An argument that moves, although its curvature jumps where it is.
    fn jump(&self, u: &[f64], least: f64) -> Option<Member> {
        self.model.counted().find_map(|(index, own, _)| {
            let Function::Smooth(sum) = &own.function else { return None };
            let (image, lengths) = (product(&own.matrix, Product::Plain, u), &self.lengths[index]);
            let jumps = |j: &usize| {
                let [below, above] =
                    [-NOISE, NOISE].map(|share| sum.at(*j, own.arguments[*j] * (1.0 + share))[2]);
                own.weights.at(*j) != 0.0
                    && (below == 0.0) != (above == 0.0)
                    && image[*j].abs() > least * lengths[*j]
            };
            (0..own.len()).find(jumps).map(|j| Member::Group(index, vec![j]))
        })
    }

    /// The parts whose held rows depend on others, unless all of those are equalities. Their multipliers are not unique.
    pub fn degenerate(&self, system: &System, halt: &Halt) -> Vec<Part> {
        let (zeros, mut d) = (vec![0.0; self.sizes.len()], vec![0.0; system.rows.len()]);
        let sizes = Vec::from_iter(system.rows.iter().map(|row| self.size(&row.member())));
        system
            .kept
            .iter()
            .for_each(|&row| d[row] = sizes[row] * (1.0 + (row as f64 * 0.618_033_988_749_895).fract()));
        // What no step can meet drives the multipliers along the dependencies, as far as the shift lets them go.
        let Some(step) = system.solve(&self.model, &zeros, &d, halt).filter(|step| step.error > STILL) else {
            return Vec::new();
        };
        let shares =
            Vec::from_iter(step.multipliers.iter().zip(&sizes).map(|(own, size)| (own * size).abs()));
        let largest = shares.iter().copied().fold(0.0, f64::max);
        let involved = system.rows.iter().zip(shares).filter(|own| own.1 > STILL.sqrt() * largest);
        let involved = Vec::from_iter(involved.map(|own| own.0.member()));
        let has_inequalities = involved.iter().any(|member| self.margin(member).is_finite());
        let mut parts =
            Vec::from_iter(involved.iter().filter(|_| has_inequalities).map(|member| self.part(member)));
        parts.dedup();
        parts
    }
}

impl Row {
    fn member(&self) -> Member {
        match *self {
            Self::Argument(index, j) => Member::Group(index, vec![j]),
            Self::Level(level) => Member::Level(level),
        }
    }
}
