//! The rounds of a working set: price all the variables, choose some, and solve for those.

use std::sync::Arc;

use super::first_order::FirstOrder;
use super::network::Network;
use super::pricing::Prices;
use super::restriction::Restriction;
use super::selection::{batch, pass, room};
use super::{barrier, coordinates, quasi_newton};
use crate::backend::Product;
use crate::geometry::combination;
use crate::method::accuracy::{FORCING, ROUNDING};
use crate::method::description::Started;
use crate::method::{
    Assessment, BLINK, Iterate, Iteration, Launch, Model, Patience, Point, Polish, Solver, start,
};
use crate::problem::{Matrix, Shrinkage};

/// The share of the tolerance that a working set is solved to at first.
const INNER_SHARE: f64 = 0.01;
/// If only one in this many of the best candidates was of use, the others are unlikely to be.
const FEW_IN: f64 = 6.0;
/// The point comes from `f64`, so it can be this much better than a gap in `f32` shows.
const SINGLE_NOISE: f64 = 100.0;
/// What a unit of a row's error costs at first, as a multiple of the objective's size, and how that grows.
const FIRST_PENALTY: f64 = 10.0;
const PENALTY_GROWTH: f64 = 30.0;

/// A set of which no variable can be left out may have this many times the [`room`].
const MOST_ROOMS: usize = 3;

/// The solver of the small problems. Where coordinate descent does not pay on one, the barrier method takes it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Inner {
    Network,
    Coordinates,
    FirstOrder,
    QuasiNewton,
    Barrier,
}

pub(super) struct WorkingSet<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) iterate: Iterate<'a>,
    pub(super) x: Arc<Vec<f64>>,
    pub(super) y: Vec<f64>,
    network: Option<Network<'a>>,
    pub(super) first_order: Option<FirstOrder>,
    pub(super) inner: Inner,
    /// See [`Launch::slice`].
    slice: f64,
    pub(super) tolerance: f64,
    penalty: f64,
    /// See [`Quadratic::new`](super::quadratic::Quadratic::new).
    damping: f64,
    pub(super) latest: Assessment,
    /// The variables that a move would gain by, at the last assessment.
    pub(super) violators: usize,
    /// The candidates that the last round took, and the least gap before it.
    pub(super) last_round: (usize, f64),
    /// The work of its small problem.
    pub(super) inner_work: f64,
    /// The gap within the working set, if the next pass is left to the certificate.
    restricted_gap: Option<f64>,
    may_defer_pricing: bool,
    /// For roots: the Hessian's diagonal at the start, which tells when a variable gains by leaving 0.
    curvatures: Option<Vec<f64>>,
}

impl<'a> WorkingSet<'a> {
    pub fn start(model: &'a Model<'a>, launch: &Launch<'_>, inner: Inner) -> Started<'a> {
        let (mut iterate, form) = (Iterate::new(model), model.form);
        let given = launch.given.map(|given| given.x.clone().into());
        let mut network = None;
        rayon::in_place_scope(|scope| {
            if inner == Inner::Network {
                scope.spawn(|_| network = Network::of(form));
            }
            match &form.simplices {
                Some(_) => {
                    start::sparse(model, &mut iterate, given.as_ref(), batch(form.all_variables()) / 2)
                }
                None => start::resting(model, &mut iterate, given.as_ref()),
            }
        })?;
        let curvatures = matches!(form.shrinkage, Some(Shrinkage::Roots { .. })).then(|| {
            let mut own = model.zeros();
            iterate.add_curvature(0.0, &mut own);
            iterate.add_coupled_diagonal(&mut own);
            model.backend.take_vec(own)
        });
        let (rows, given_y) = (form.row_counts().1, launch.given.map(|given| given.y.clone()));
        Ok(Box::new(Self {
            model,
            x: model.backend.download(&iterate.x),
            y: given_y.filter(|y| y.len() == rows).unwrap_or_else(|| vec![0.0; rows]),
            iterate,
            first_order: (inner == Inner::FirstOrder).then(FirstOrder::new),
            network,
            inner,
            curvatures,
            slice: launch.slice,
            tolerance: INNER_SHARE * launch.tolerance,
            penalty: FIRST_PENALTY,
            damping: 1.0,
            latest: Assessment::UNKNOWN,
            violators: 0,
            last_round: (0, f64::INFINITY),
            inner_work: 0.0,
            restricted_gap: None,
            may_defer_pricing: model.backend.traits().on_host && rows == 0,
        }))
    }

    pub(super) fn is_for_coordinates(&self, variables: usize) -> bool {
        self.inner == Inner::Coordinates && coordinates::pay(self.model.form, variables)
    }

    /// Whether most of its variables that are off zero rest, beside a matrix that is not stored.
    fn is_implicit(&self) -> bool {
        let form = self.model.form;
        form.simplices.is_none() && form.matrices().any(Matrix::is_implicit)
    }

    fn move_to(&mut self, x: Vec<f64>) {
        self.x = Arc::new(x);
        self.iterate.x = self.model.backend.upload(Arc::clone(&self.x));
        self.iterate.refresh();
    }

    /// Takes x off the device, to be changed and moved to.
    fn take_point(&mut self) -> Vec<f64> {
        self.iterate.x = self.model.backend.zeros(0);
        Arc::unwrap_or_clone(std::mem::take(&mut self.x))
    }

    /// The objective with its kinks, and a gap.
    fn measure(&self, value: &crate::method::iterate::Value<'_>, gap: f64) -> Assessment {
        let form = self.model.form;
        let of_kinks = form.piecewise.as_ref().map_or(0.0, |piecewise| piecewise.value(&self.x))
            + form.shrinkage.as_ref().map_or(0.0, |own| own.value(&self.x));
        form.assessment(value.get() + of_kinks, value.size() + of_kinks, gap)
    }

    fn step_on(&mut self, restriction: &Restriction) -> bool {
        let (model, Assessment { objective, gap, scale, .. }) = (self.model, self.latest);
        if let Some(inner) = &mut self.first_order {
            let point = inner.minimise(model, restriction, (&self.latest, self.tolerance / INNER_SHARE));
            point.into_iter().for_each(|point| self.adopt(restriction, point));
            return true;
        }
        if self.inner == Inner::QuasiNewton {
            let aim = (FORCING * gap.min(scale))
                .max(self.tolerance / INNER_SHARE * coordinates::INNER_SHARE * scale);
            return quasi_newton::minimise(model, restriction, aim)
                .map(|point| self.adopt(restriction, point))
                .is_some();
        }
        if self.is_for_coordinates(restriction.len()) {
            let aim = coordinates::Aim {
                gap: self.tolerance / INNER_SHARE * coordinates::INNER_SHARE * scale,
                infeasibility: self.tolerance,
                patience: coordinates::passes(restriction, model.form) * pass(model.form),
                most: self.slice.min(model.halt.spent().max(BLINK)),
            };
            let Some(point) = coordinates::minimise(restriction, aim, &mut self.damping, model.halt) else {
                return false;
            };
            self.adopt(restriction, point);
            return true;
        }
        // Near the reference point the scale has yet to open up, and the gap tells how far it may.
        let scale_within = scale.max(INNER_SHARE * gap.min(objective.abs()));
        let aim = barrier::Aim { tolerance: self.tolerance, scale: scale_within, penalty: self.penalty };
        let Some(point) = barrier::minimise(restriction, aim, model.halt) else { return false };
        let previous = Arc::clone(&self.x);
        self.adopt(restriction, point);
        let slack = self.tolerance * scale + 16.0 * model.backend.traits().epsilon * objective.abs();
        let value = self.iterate.value();
        let value = self.measure(&value, 0.0).objective;
        // An interrupted or local solve may end above where it began.
        if value.is_nan() || (value > objective + slack && self.y.is_empty()) {
            self.move_to(Arc::unwrap_or_clone(previous));
            return false;
        }
        if (value - objective).abs() < slack {
            self.tolerance = (FORCING * self.tolerance).max(ROUNDING);
            self.penalty *=
                if self.latest.infeasibility > self.tolerance / INNER_SHARE { PENALTY_GROWTH } else { 1.0 };
        }
        // The certificate makes the same pass as an assessment would, so once in a run it goes first.
        let used = model.total(self.x.iter().filter(|&&x| x != 0.0).count() as f64);
        if FEW_IN * used <= model.total(restriction.len() as f64)
            && std::mem::take(&mut self.may_defer_pricing)
        {
            self.restricted_gap = Some(slack);
        }
        true
    }

    fn adopt(&mut self, restriction: &Restriction, point: Point) {
        let (backend, earlier) = (self.model.backend, self.is_implicit().then(|| Arc::clone(&self.x)));
        let mut x = self.take_point();
        restriction.place(&point.x, &mut x);
        self.y = point.y;
        // A kernel's product costs by the columns that it needs, and few of those have changed.
        let Some(earlier) = earlier else { return self.move_to(x) };
        let change = backend.vector(combination(1.0, &x, -1.0, &earlier));
        self.iterate.x = backend.upload(earlier);
        self.iterate.aim(&change);
        self.iterate.advance(1.0, &change);
        self.x = Arc::new(x);
        self.iterate.x = backend.upload(Arc::clone(&self.x));
    }
}

impl Iteration for WorkingSet<'_> {
    fn assess(&mut self) -> Assessment {
        if let Some(gap) = self.restricted_gap {
            let value = self.iterate.value();
            return self.measure(&value, gap);
        }
        let (Model { backend, form, equalities, .. }, value) = (self.model, self.iterate.evaluate());
        let (mut of_rows, mut infeasibility) = (0.0, 0.0);
        if let Some(rows) = equalities {
            let (y, mut image) = (backend.vector(self.y.clone()), backend.zeros(self.y.len()));
            backend.multiply_add(&rows.operator, Product::Transposed, -1.0, &y, &mut self.iterate.gradient);
            backend.multiply_add(&rows.operator, Product::Plain, 1.0, &self.iterate.x, &mut image);
            (of_rows, infeasibility) = form.row_errors(&backend.download(&image), &self.y);
        }
        let mut reduced = backend.download(&self.iterate.gradient);
        if let Some(shrinkage) = &form.shrinkage {
            let (own, others) =
                (&mut Arc::make_mut(&mut reduced)[..], (form.piecewise.as_ref(), [&form.lower, &form.upper]));
            of_rows += shrinkage.absorb((&self.x, own), others, self.curvatures.as_deref());
            self.iterate.gradient = backend.upload(Arc::clone(&reduced));
        }
        let (gap, violators) = Prices { form, x: &self.x, reduced: &reduced }.gap();
        self.violators = violators;
        self.latest = Assessment { infeasibility, ..self.measure(&value, gap + of_rows) };
        self.latest
    }

    fn step(&mut self) -> bool {
        if self.restricted_gap.take().is_some() {
            self.assess();
        }
        let balanced = self.balance();
        let (model, reduced) = (self.model, self.model.backend.download(&self.iterate.gradient));
        let x = Arc::clone(&self.x);
        let prices = Prices { form: model.form, x: &x, reduced: &reduced };
        if model.backend.fault().is_some() || self.inner == Inner::Network && self.network.is_none() {
            return false;
        }
        if let Some(mut network) = self.network.take() {
            let entering = if network.is_empty() && self.y.iter().all(|&y| y == 0.0) {
                prices.sample()
            } else {
                prices.arcs()
            };
            drop(x);
            let mut x = self.take_point();
            let has_pivoted = network.solve(entering, &mut x, &mut self.y, (self.slice, model.halt));
            self.network = Some(network);
            self.move_to(x);
            return has_pivoted;
        }
        let working = self.choose(&prices, balanced);
        // On most of the variables, a rival's one barrier solve is no dearer than a round.
        let is_dense = 2.0 * model.total(working.len() as f64) > model.form.all_variables() as f64;
        if is_dense
            && self.slice.is_finite()
            && !matches!(self.inner, Inner::FirstOrder | Inner::QuasiNewton)
            && !(self.is_for_coordinates(working.len()) && model.form.simplices.is_none())
        {
            return false;
        }
        if working.len() > room(model.form).saturating_mul(MOST_ROOMS) {
            return false;
        }
        let restriction = Restriction::new(&prices, &self.iterate, &self.y, working);
        drop((x, reduced));
        let before = model.halt.spent();
        let has_moved = self.step_on(&restriction);
        self.inner_work = model.halt.spent() - before;
        has_moved
    }

    /// The certificate weighs the reduced costs of variables without a bound more heavily.
    fn refresh(&mut self) {
        if self.is_implicit() {
            self.iterate.refresh();
        }
        if self.latest.error() <= self.tolerance / INNER_SHARE
            && matches!(self.inner, Inner::Coordinates | Inner::QuasiNewton)
        {
            self.tolerance = (FORCING * self.tolerance).max(ROUNDING);
        }
    }

    fn optimism(&self) -> f64 {
        if self.model.backend.traits().is_single() && self.first_order.is_none() {
            SINGLE_NOISE
        } else {
            self.model.form.optimism()
        }
    }

    fn patience(&self) -> Patience {
        // Multipliers can take many rounds to reach across a network, while nothing else improves.
        let iterations = match (self.model.backend.traits().is_single(), &self.network) {
            (true, _) if self.first_order.is_none() => 1,
            (false, Some(_)) => 200,
            _ => 6,
        };
        Patience { iterations, ..Patience::first_order(self.model.backend.traits()) }
    }
}

impl Solver for WorkingSet<'_> {
    fn point(&self) -> Point {
        Point::new(self.x.to_vec(), self.y.clone())
    }

    /// Clears the traces that the barrier leaves in the unused variables of a simplex.
    fn polish(&mut self, _: f64) -> Polish {
        let Some(simplices) = self.model.form.simplices.as_ref().filter(|_| self.y.is_empty()) else {
            return Polish::Needless;
        };
        let is_trace = |x: f64, total: f64| 0.0 < x && x <= self.tolerance * total;
        let has_any =
            simplices.blocks().any(|(block, total)| self.x[block].iter().any(|&x| is_trace(x, total)));
        if self.model.greatest(has_any.into()) == 0.0 {
            return Polish::Needless;
        }
        let mut x = self.x.to_vec();
        for (block, total) in simplices.blocks() {
            x[block].iter_mut().filter(|x| is_trace(**x, total)).for_each(|x| *x = 0.0);
        }
        Polish::Done(x.into())
    }
}
