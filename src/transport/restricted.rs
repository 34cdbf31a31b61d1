//! The problem on a working set of pairs: a network, or with a penalty a problem for the general solver.

use super::certificate::Plan;
use super::instance::{Both, Level};
use crate::halt::Halt;
use crate::method::Tree;
use crate::method::accuracy::{FORCING, NOISE, ROUNDING};
use crate::problem::{Csr, Domain, Function, Matrix, Problem, Term};
use crate::solve::{Settings, auxiliary};

/// Between rounds, the empty pairs beyond this many for each point leave again.
const KEPT_PER_POINT: usize = 4;
/// What the box round the first potentials grows by.
const WIDENING: f64 = 4.0;
/// The masses are whole multiples of its reciprocal, so that no flow is ever rounded.
const PARTS: f64 = (1u64 << 52) as f64;

pub(super) trait Restricted {
    /// Lets these pairs in and solves again. Returns whether anything has changed.
    fn solve(&mut self, pairs: Vec<[u32; 2]>, halt: &Halt) -> bool;
    fn plan(&self) -> Plan;
    fn potentials(&self) -> Both;
}

/// The network simplex method, on the reduced costs of a guess at the potentials.
///
/// An artificial arc that costs little keeps a potential near that guess (Marsten, Hogan and Blankenship 1975). The tree
/// is then a forest of small ones on which a pivot is cheap, until that cost has grown so far that all the mass is moved.
pub(super) struct Network<'a> {
    level: &'a Level,
    guess: Both,
    tree: Tree,
    width: f64,
    pairs: Vec<[u32; 2]>,
}

impl<'a> Network<'a> {
    pub fn new(level: &'a Level, guess: Both, width: f64) -> Self {
        let [mut supplies, mut demands] = level
            .clouds
            .each_ref()
            .map(|cloud| Vec::from_iter(cloud.masses.iter().map(|mass| (mass * PARTS).round())));
        let excess = supplies.iter().sum::<f64>() - demands.iter().sum::<f64>();
        let short = if excess > 0.0 { &mut demands } else { &mut supplies };
        let (each, more) = ((excess.abs() / short.len() as f64).floor(), excess.abs() % short.len() as f64);
        short.iter_mut().enumerate().for_each(|(k, own)| *own += each + f64::from((k as f64) < more));
        supplies.extend(demands.iter().map(|demand| -demand));
        Self { level, guess, tree: Tree::new(&supplies, width), width, pairs: Vec::new() }
    }

    fn nodes(&self) -> usize {
        self.guess[0].len() + self.guess[1].len()
    }
}

impl Restricted for Network<'_> {
    fn solve(&mut self, pairs: Vec<[u32; 2]>, halt: &Halt) -> bool {
        let (nodes, sources) = (self.nodes(), self.guess[0].len() as u32);
        let mut stays = self.tree.prune(nodes, KEPT_PER_POINT * nodes).into_iter();
        self.pairs.retain(|_| stays.next() == Some(true));
        let is_short = !self.pairs.is_empty() && (0..nodes).any(|arc| self.tree.flow(arc) > 0.0);
        if is_short {
            self.width *= WIDENING;
            self.tree.raise_artificial_cost(self.width);
        }
        for pair @ [source, target] in pairs {
            let reduced =
                self.level.cost(pair) - self.guess[0][source as usize] - self.guess[1][target as usize];
            self.tree.add_arc([source, sources + target], reduced, f64::INFINITY);
            self.pairs.push(pair);
        }
        let pivots = self.tree.optimise((f64::INFINITY, halt));
        log::trace!("{} pivots on {} pairs", pivots.unwrap_or(0), self.pairs.len());
        pivots > Some(0) || is_short || (0..nodes).any(|arc| self.tree.flow(arc) > 0.0)
    }

    fn plan(&self) -> Plan {
        let flows = (self.nodes()..).map(|arc| self.tree.flow(arc) / PARTS);
        self.pairs.iter().copied().zip(flows).filter(|own| own.1 > 0.0).collect()
    }

    fn potentials(&self) -> Both {
        let (own, level) = (self.tree.potentials(), self.tree.potentials()[0]);
        let (sources, targets) = own[..self.nodes()].split_at(self.guess[0].len());
        [(sources, 1.0, 0), (targets, -1.0, 1)].map(|(own, sign, side)| {
            own.iter().zip(&self.guess[side]).map(|(own, guess)| guess + sign * (own - level)).collect()
        })
    }
}

/// Costs on the orthant, and a `kl` term for each margin. A potential is minus that term's slope.
pub(super) struct Penalised<'a> {
    level: &'a Level,
    penalty: f64,
    tolerance: f64,
    plan: Plan,
    potentials: Both,
}

impl<'a> Penalised<'a> {
    pub fn new(level: &'a Level, guess: Both, penalty: f64, tolerance: f64) -> Self {
        Self { level, penalty, tolerance: FORCING * tolerance, plan: Vec::new(), potentials: guess }
    }

    fn problem(&self) -> crate::error::Result<Problem> {
        let costs = Vec::from_iter(self.plan.iter().map(|own| self.level.cost(own.0)));
        let of_side = |side: usize| {
            let (masses, mut columns) =
                (&self.level.clouds[side].masses, Csr::with_width(self.level.clouds[side].len()));
            self.plan.iter().for_each(|own| columns.push_row([(own.0[side] as usize, 1.0)]));
            Term::new(Function::Kl)
                .matrix(Matrix::sparse(columns).transposed())
                .target(&masses[..])
                .weight(self.penalty)
        };
        Problem::builder(Domain::orthant())
            .term(Term::linear(costs))
            .term(of_side(0))
            .term(of_side(1))
            .build()
    }
}

impl Restricted for Penalised<'_> {
    fn solve(&mut self, pairs: Vec<[u32; 2]>, halt: &Halt) -> bool {
        let before = self.plan.len();
        self.plan.extend(pairs.into_iter().map(|pair| (pair, 0.0)));
        self.plan.sort_by_key(|own| own.0);
        self.plan.dedup_by_key(|own| own.0);
        if self.plan.len() == before {
            self.tolerance *= FORCING;
        }
        let settings = Settings { tolerance: self.tolerance, ..Settings::default() };
        let solution = self
            .problem()
            .ok()
            .filter(|_| self.tolerance >= ROUNDING)
            .and_then(|own| auxiliary(&own, &settings, halt));
        let Some(solution) = solution else { return false };
        log::trace!("{} on {} pairs by {}", solution.status, self.plan.len(), solution.method);
        self.plan.iter_mut().zip(solution.x.iter()).for_each(|(own, &mass)| own.1 = mass);
        let margins = super::certificate::totals(self.level, &self.plan).0;
        // A margin that is less than rounding beside its mass has no digits left.
        let potential = |(margin, mass): (&f64, &f64)| -self.penalty * (margin / mass).max(NOISE).ln();
        self.potentials = [0, 1]
            .map(|side| margins[side].iter().zip(&self.level.clouds[side].masses).map(potential).collect());
        true
    }

    fn plan(&self) -> Plan {
        self.plan.iter().copied().filter(|own| own.1 > 0.0).collect()
    }

    fn potentials(&self) -> Both {
        self.potentials.clone()
    }
}
