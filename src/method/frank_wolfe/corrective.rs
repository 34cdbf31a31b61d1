//! Fully corrective Frank–Wolfe on a working set.

use crate::backend::cpu::CPU;
use crate::backend::{Minima, Product};
use crate::method::primal_dual::Newton;
use crate::method::ranking::Ranking;
use crate::method::{
    Assessment, Driver, Halt, Infinite, Iterate, Iteration, Model, Patience, Point, Solver, start,
};
use crate::problem::Matrix;
use crate::ranks::Ranks;

/// The fewest vertices that a pass adds.
const BATCH: usize = 64;

/// One pass over the matrices on the device picks the most promising vertices of the simplices.
/// They join those in use, the barrier method minimises over that working set on the host, and the
/// vertices that it leaves unused are dropped.
pub(crate) struct Corrective<'a> {
    model: &'a Model<'a>,
    iterate: Iterate<'a>,
    minima: Minima,
    /// The variables in use, in increasing order, with their values.
    support: Vec<(usize, f64)>,
    ranking: (usize, Ranking),
    /// The working set at which to give up, because the solution is not sparse.
    largest: usize,
    tolerance: f64,
    objective: f64,
    /// The gap within the working set, if the next pass is left to the certificate.
    presumed_gap: Option<f64>,
    may_presume: bool,
}

impl<'a> Corrective<'a> {
    pub fn new(
        model: &'a Model<'a>,
        given: Option<&Point>,
        tolerance: f64,
        largest: usize,
    ) -> Result<Self, Infinite> {
        let mut iterate = Iterate::new(model);
        start::sparse(model, &mut iterate, given.map(|given| given.x.clone().into()).as_ref(), BATCH / 2)?;
        let support = model
            .backend
            .download(&iterate.x)
            .iter()
            .copied()
            .enumerate()
            .filter(|entry| entry.1 > 0.0)
            .collect();
        Ok(Self {
            model,
            iterate,
            minima: model.minima(),
            support,
            ranking: (BATCH, Ranking::new(model.own_backend, model.form.variables, BATCH)),
            largest,
            tolerance: 0.01 * tolerance,
            objective: f64::INFINITY,
            presumed_gap: None,
            may_presume: model.backend.traits().on_host,
        })
    }

    /// The variables to add: each simplex's best, the best overall, and the best of wide stripes,
    /// since neighbouring columns are often near copies of each other.
    fn candidates(&mut self, count: usize) -> Vec<usize> {
        let (backend, gradient) = (self.model.own_backend, &mut self.iterate.gradient);
        let mut chosen = self.model.backend.download_minima(&self.minima);
        self.model.subtract_minima(&self.minima, gradient);
        if self.ranking.0 != count {
            self.ranking = (count, Ranking::new(backend, gradient.len(), count));
        }
        let local = self.ranking.1.local_minima(backend, gradient);
        let stripes = local.chunks(local.len().div_ceil(count / 4).max(1));
        chosen.extend(stripes.filter_map(|stripe| stripe.iter().min_by(|a, b| a.1.total_cmp(&b.1))));
        chosen.extend(self.ranking.1.least(backend, gradient));
        chosen.into_iter().map(|(index, _)| index).collect()
    }

    /// The variables of the support that carry weight. The barrier leaves the others at μ/dual.
    fn used(&self) -> Vec<usize> {
        let Some(simplices) = &self.model.form.simplices else { return Vec::new() };
        let total =
            |index| simplices.totals[simplices.offsets.partition_point(|&offset| offset <= index) - 1];
        self.support
            .iter()
            .filter(|&&(index, weight)| weight > self.tolerance * total(index))
            .map(|entry| entry.0)
            .collect()
    }

    /// Minimises over these variables alone.
    fn correct(&self, working: &[usize]) -> Option<Vec<(usize, f64)>> {
        let (form, ranks) = (self.model.form.restricted(working), self.model.form.share.ranks);
        let halt = Halt { ranks: Ranks::default(), ..self.model.halt.clone() };
        let minimise = || {
            let model = Model::new(CPU, &form, &halt);
            let mut newton = Newton::new(&model, None).ok()?;
            Driver::inner(self.tolerance, &halt).converge(&mut newton);
            let mut x = newton.point().x;
            form.simplices.as_ref()?.rescale(&mut x, halt.ranks);
            Some(x)
        };
        let mut x =
            ranks.is_first().then(minimise).flatten().unwrap_or_else(|| vec![f64::NAN; form.variables]);
        ranks.follow_first(&mut x);
        let before = ranks.table(&[working.len() as f64])[..ranks.own()].iter().sum::<f64>() as usize;
        x.iter()
            .all(|x| x.is_finite())
            .then(|| working.iter().copied().zip(x[before..].iter().copied()).collect())
    }

    /// Rebuilds x on the device from the support, which is all that crosses over.
    fn move_to_support(&mut self) {
        let backend = self.model.backend;
        let entries = self.support.iter().enumerate().map(|(k, &(index, _))| (index, k, 1.0));
        let Ok(scatter) = Matrix::from_triplets(self.iterate.x.len(), self.support.len(), entries) else {
            return;
        };
        let weights = backend.vector(self.support.iter().map(|entry| entry.1).collect());
        self.model.own_backend.multiply(
            &backend.operator(&scatter),
            Product::Plain,
            &weights,
            &mut self.iterate.x,
        );
        self.iterate.refresh();
    }
}

impl Iteration for Corrective<'_> {
    fn assess(&mut self) -> Assessment {
        if let Some(gap) = self.presumed_gap {
            return Assessment::new(self.iterate.value().get(), gap, 0.0);
        }
        let value = self.iterate.evaluate();
        let gap = self.model.gap(&self.iterate.x, &self.iterate.gradient, &mut self.minima).get();
        self.objective = value.get();
        Assessment::new(self.objective, gap, 0.0)
    }

    fn step(&mut self) -> bool {
        if self.presumed_gap.take().is_some() {
            self.assess();
        }
        let mut working = self.used();
        let ranks = self.model.form.share.ranks;
        let count = ((ranks.sum(working.len() as f64) as usize).next_power_of_two().max(BATCH)
            / ranks.count())
        .max(4);
        working.extend(self.candidates(count));
        working.sort_unstable();
        working.dedup();
        if ranks.sum(working.len() as f64) as usize > self.largest || self.model.backend.fault().is_some() {
            return false;
        }
        let Some(support) = self.correct(&working) else { return false };
        let previous = std::mem::replace(&mut self.support, support);
        self.move_to_support();
        // An interrupted or local solve may end above where it began.
        let slack =
            (self.tolerance + 16.0 * self.model.backend.traits().epsilon) * self.objective.abs().max(1.0);
        let value = self.iterate.value().get();
        if value.is_nan() || value > self.objective + slack {
            self.support = previous;
            self.move_to_support();
            return false;
        }
        if value > self.objective - slack {
            self.tolerance = (0.1 * self.tolerance).max(1e-14);
        }
        // If few of the best candidates were of use, the others are unlikely to be. The certificate
        // makes the same pass as an assessment would, so once in a run it goes first.
        let used = self.model.form.share.ranks.sum(self.used().len() as f64);
        if 6.0 * used <= self.model.form.share.ranks.sum(working.len() as f64)
            && std::mem::take(&mut self.may_presume)
        {
            self.presumed_gap = Some(slack);
        }
        true
    }

    fn patience(&self) -> Patience {
        Patience {
            iterations: if self.model.backend.traits().is_single() { 1 } else { 6 },
            ..Patience::first_order(self.model.backend.traits())
        }
    }
}

impl Solver for Corrective<'_> {
    fn point(&self) -> Point {
        let mut x = vec![0.0; self.model.form.variables];
        self.support.iter().for_each(|&(index, weight)| x[index] = weight);
        x.into()
    }
}
