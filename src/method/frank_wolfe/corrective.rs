//! Fully corrective Frank–Wolfe on a working set.

use crate::backend::cpu::CPU;
use crate::backend::{Minima, Product};

use crate::method::form::Form;
use crate::method::primal_dual::Newton;
use crate::method::ranking::Ranking;
use crate::method::{
    Assessment, Description, Driver, Family, Infinite, Iterate, Iteration, Model, Offer, Patience, Point,
    Polish, Site, Solver, Yardstick, start, unless,
};
use crate::problem::{Kind, Matrix};

/// The fewest vertices that a pass adds.
const BATCH: usize = 64;

/// The rounds that a sparse answer takes.
const LIKELY_ROUNDS: f64 = 5.0;
/// On trial it gives up once a working set would outgrow this, or half of the variables.
const LARGEST_WORKING_SET: usize = 2000;
/// The share of the tolerance that a working set is solved to, at first and at the least.
const INNER_SHARE: f64 = 0.01;
const LEAST_TOLERANCE: f64 = 1e-14;
/// If only one in this many of the best candidates was of use, the others are unlikely to be.
const FEW_IN: f64 = 6.0;
/// The point comes from `f64`, so it can be this much better than a gap in `f32` shows.
const SINGLE_NOISE: f64 = 100.0;

pub(crate) static FW_CORRECTIVE: Description = Description {
    obstacle: |outline, _| {
        unless(outline.simplices().is_none(), "its working set needs simplices or an l1-ball")
    },
    can_be_split: true,
    site: Site::DeviceInPart,
    offer: |outline| {
        let working = 2 * (BATCH + outline.simplices()?);
        let may_be_sparse = outline.is_coupled() && !outline.problem.terms.iter().any(Kind::repels_bounds);
        (outline.convex && may_be_sparse && working <= largest_on_trial(outline.variables())).then(|| Offer {
            cost: LIKELY_ROUNDS * (2.0 * outline.pass() + outline.newton_cost(working)),
            trial: Some(usize::MAX),
            reason: "a convex fit on simplices often uses few of its variables",
        })
    },
    ..Description::of(Family::Oracle, |model, launch| {
        let largest =
            if launch.is_on_trial { largest_on_trial(model.form.all_variables()) } else { usize::MAX };
        Ok(Box::new(Corrective::new(model, launch.given, launch.tolerance, largest)?))
    })
};

fn largest_on_trial(variables: usize) -> usize {
    LARGEST_WORKING_SET.min(variables / 2)
}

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
    latest: Assessment,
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
            tolerance: INNER_SHARE * tolerance,
            latest: Assessment::UNKNOWN,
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
        let (ranks, halt) = (self.model.halt.ranks, self.model.halt.alone());
        // Near the reference point the scale has yet to open up, and the gap tells how far it may.
        let Assessment { objective, gap, scale, .. } = self.latest;
        let yardstick = Yardstick::Fixed(scale.max(INNER_SHARE * gap.min(objective.abs())));
        let form = Form { yardstick, ..self.model.form.restricted(working) };
        let minimise = || {
            let model = Model::new(CPU, &form, &halt);
            let mut newton = Newton::new(&model, None).ok()?;
            Driver::inner(self.tolerance, &halt).converge(&mut newton);
            let mut x = match newton.polish(self.tolerance) {
                Polish::Done(point) => point.x,
                _ => newton.point().x,
            };
            form.simplices.as_ref()?.rescale(&mut x, halt.ranks);
            Some(x)
        };
        let mut x =
            ranks.is_first().then(minimise).flatten().unwrap_or_else(|| vec![f64::NAN; form.variables]);
        ranks.follow_first(&mut x);
        let before = ranks.share_of(working.len()).before;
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
            return self.model.assessment(&self.iterate.value(), gap);
        }
        let value = self.iterate.evaluate();
        let gap = self.model.gap(&self.iterate.x, &self.iterate.gradient, &mut self.minima).get();
        self.latest = self.model.assessment(&value, gap);
        self.latest
    }

    fn step(&mut self) -> bool {
        if self.presumed_gap.take().is_some() {
            self.assess();
        }
        let mut working = self.used();
        let (model, share) =
            (self.model, self.iterate.x.len() as f64 / self.model.form.all_variables() as f64);
        let total = |own: &[usize]| model.total(own.len() as f64);
        let count =
            (((total(&working) as usize).next_power_of_two().max(BATCH) as f64 * share) as usize).max(4);
        working.extend(self.candidates(count));
        working.sort_unstable();
        working.dedup();
        if total(&working) as usize > self.largest || self.model.backend.fault().is_some() {
            return false;
        }
        let Some(support) = self.correct(&working) else { return false };
        let previous = std::mem::replace(&mut self.support, support);
        self.move_to_support();
        // An interrupted or local solve may end above where it began.
        let Assessment { objective, scale, .. } = self.latest;
        let slack = self.tolerance * scale + 16.0 * model.backend.traits().epsilon * objective.abs();
        let value = self.iterate.value().get();
        if value.is_nan() || value > objective + slack {
            self.support = previous;
            self.move_to_support();
            return false;
        }
        if value > objective - slack {
            self.tolerance = (0.1 * self.tolerance).max(LEAST_TOLERANCE);
        }
        // The certificate makes the same pass as an assessment would, so once in a run it goes first.
        if FEW_IN * total(&self.used()) <= total(&working) && std::mem::take(&mut self.may_presume) {
            self.presumed_gap = Some(slack);
        }
        true
    }

    fn optimism(&self) -> f64 {
        if self.model.backend.traits().is_single() { SINGLE_NOISE } else { 1.0 }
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

    fn polish(&mut self, _: f64) -> Polish {
        let (used, mut x) = (self.used(), vec![0.0; self.model.form.variables]);
        let unused = self.support.iter().filter(|entry| entry.1 > 0.0).count() - used.len();
        if self.model.total(unused as f64) == 0.0 {
            return Polish::Needless;
        }
        let kept = self.support.iter().filter(|entry| used.binary_search(&entry.0).is_ok());
        kept.for_each(|&(index, weight)| x[index] = weight);
        Polish::Done(x.into())
    }
}
