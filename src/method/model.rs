//! A problem's constraints on the device, and how far a point is from optimal under them.

use std::cell::RefCell;

use super::iterate::Value;
use super::structure::VECTORS_PER_PASS;
use super::{Assessment, Form};
use crate::backend::{Backend, Base, Field, Minima, Operator, Partition, Pending, Product, Team, Vector};
use crate::halt::Halt;

/// What every method shares: the device, the problem, and its constraints in the device's memory.
pub(crate) struct Model<'a> {
    /// For vectors of variables, for those of rows, and for this rank alone: see [`Team`].
    pub backend: &'a dyn Backend,
    pub row_backend: &'a dyn Backend,
    pub own_backend: &'a dyn Backend,
    pub form: &'a Form,
    pub halt: &'a Halt,
    pub lower: Field,
    pub upper: Field,
    pub simplices: Option<DeviceSimplices>,
    pub equalities: Option<DeviceEqualities>,
}

pub(crate) struct DeviceSimplices {
    pub partition: Partition,
    pub totals: Vector,
    /// Room for a value for each simplex, spread over its variables. One simplex needs none.
    spread: Option<RefCell<Vector>>,
}

pub(crate) struct DeviceEqualities {
    pub operator: Operator,
    rhs: Vector,
    /// The reciprocal of what each row's residual is relative to. The rows are scaled to a length near 1.
    inverse_sizes: Vector,
}

/// A number for each equality constraint. A part that the problem lacks is empty.
pub(crate) struct Rows {
    pub simplices: Vector,
    pub equalities: Vector,
}

impl Rows {
    /// self ← a·other + b·self.
    pub fn combine(&mut self, backend: &dyn Backend, a: f64, other: &Self, b: f64) {
        backend.combine(a, b, &other.simplices, &mut self.simplices);
        backend.combine(a, b, &other.equalities, &mut self.equalities);
    }

    pub fn copy(&self, backend: &dyn Backend) -> Self {
        let [simplices, equalities] =
            [&self.simplices, &self.equalities].map(|part| backend.copy_of(part.len(), part));
        Self { simplices, equalities }
    }

    pub fn clear(&mut self, backend: &dyn Backend) {
        backend.assign(0.0, &mut self.simplices);
        backend.assign(0.0, &mut self.equalities);
    }
}

impl DeviceSimplices {
    /// Calls `apply` with a kernel input that is `values[k]` throughout simplex `k`.
    pub fn with_spread(&self, backend: &dyn Backend, values: &Vector, apply: impl FnOnce(&Vector)) {
        let Some(spread) = &self.spread else { return apply(values) };
        backend.spread(&self.partition, values, None, &mut spread.borrow_mut());
        apply(&spread.borrow());
    }
}

impl<'a> Model<'a> {
    pub fn on(team: &'a Team<'a>, form: &'a Form, halt: &'a Halt) -> Self {
        Self { row_backend: team.rows(), own_backend: team.own, ..Self::new(team.variables(), form, halt) }
    }

    /// For a form that is not split among ranks.
    pub fn new(backend: &'a dyn Backend, form: &'a Form, halt: &'a Halt) -> Self {
        let simplices = form.simplices.as_ref().map(|simplices| DeviceSimplices {
            partition: backend.partition(&simplices.offsets),
            totals: backend.vector(simplices.totals.clone()),
            spread: (simplices.totals.len() > 1).then(|| backend.zeros(form.variables).into()),
        });
        let equalities = form.equalities.as_ref().map(|equalities| DeviceEqualities {
            operator: backend.operator(&equalities.matrix),
            rhs: backend.vector(equalities.rhs.clone()),
            inverse_sizes: backend.vector(equalities.rhs.iter().map(|b| b.abs().max(1.0).recip()).collect()),
        });
        Self {
            backend,
            row_backend: backend,
            own_backend: backend,
            form,
            halt,
            lower: backend.field(&form.lower),
            upper: backend.field(&form.upper),
            simplices,
            equalities,
        }
    }

    /// The sum of a number that each rank has found on the host for its own variables.
    pub fn total(&self, own: f64) -> f64 {
        self.halt.ranks.sum(own)
    }

    /// The greatest of such numbers.
    pub fn greatest(&self, own: f64) -> f64 {
        self.halt.ranks.max(own)
    }

    /// The same for each of several sums.
    pub fn add_up(&self, parts: &mut [f64]) {
        self.halt.ranks.add_up(parts);
    }

    /// Whether the variables are split among several ranks.
    pub fn is_split(&self) -> bool {
        self.halt.ranks.are_several()
    }

    /// Scales a non-negative point on the host to the simplices' totals.
    pub fn rescale(&self, x: &mut [f64]) {
        self.form.simplices.iter().for_each(|simplices| simplices.rescale(x, self.halt.ranks));
    }

    /// Counts the work of so many products with every matrix.
    pub fn spend_passes(&self, passes: f64) {
        self.halt.spend(passes * (self.form.reads() + VECTORS_PER_PASS * self.form.variables as f64));
    }

    /// A zero for each variable.
    pub fn zeros(&self) -> Vector {
        self.backend.zeros(self.form.variables)
    }

    /// A zero for each equality constraint.
    pub fn rows(&self) -> Rows {
        let (simplices, equalities) = self.form.row_counts();
        Rows { simplices: self.backend.zeros(simplices), equalities: self.backend.zeros(equalities) }
    }

    pub fn minima(&self) -> Minima {
        self.backend.minima(self.form.row_counts().0)
    }

    /// residual ← (totals − Σx, b − Ax).
    pub fn residual(&self, x: &Vector, residual: &mut Rows) {
        let backend = self.backend;
        if let Some(simplices) = &self.simplices {
            backend.segment_dot(&simplices.partition, x, None, &mut residual.simplices);
            backend.combine(1.0, -1.0, &simplices.totals, &mut residual.simplices);
        }
        if let Some(equalities) = &self.equalities {
            backend.product(
                &equalities.operator,
                Product::Plain,
                -1.0,
                x,
                Base::Other(&equalities.rhs),
                &mut residual.equalities,
            );
        }
    }

    /// out ← out + scale·Eᵀ multipliers, for E the matrix of all equality constraints.
    pub fn add_transposed(&self, scale: f64, multipliers: &Rows, out: &mut Vector) {
        let backend = self.backend;
        if let Some(equalities) = &self.equalities {
            backend.multiply_add(
                &equalities.operator,
                Product::Transposed,
                scale,
                &multipliers.equalities,
                out,
            );
        }
        if let Some(simplices) = &self.simplices {
            simplices.with_spread(backend, &multipliers.simplices, |spread| {
                _ = backend.combine(scale, 1.0, spread, out)
            });
        }
    }

    /// Subtracts from each simplex its least entry.
    pub fn subtract_minima(&self, minima: &Minima, values: &mut Vector) {
        if let Some(simplices) = &self.simplices {
            simplices.with_spread(self.backend, &minima.values, |least| {
                _ = self.backend.combine(-1.0, 1.0, least, values)
            });
        }
    }

    /// Queues the duality gap of x, given its reduced gradient ∇f − Eᵀ multipliers. On simplices it
    /// leaves the least entry of each in `minima`.
    pub fn gap(&self, x: &Vector, reduced: &Vector, minima: &mut Minima) -> Gap<'a> {
        let backend = self.backend;
        match &self.simplices {
            None if self.form.cones.is_empty() => {
                Gap::Bounds(backend.duality_gap(x, reduced, &self.lower, &self.upper), 0.0)
            }
            None => {
                let (point, mut rest) = (backend.download(x), backend.to_vec(reduced));
                let mut conic = 0.0;
                for (range, cone) in &self.form.cones {
                    conic += cone.gap(&point[range.clone()], &rest[range.clone()], REACH, 1.0).0;
                    rest[range.clone()].fill(0.0);
                }
                Gap::Bounds(backend.duality_gap(x, &backend.vector(rest), &self.lower, &self.upper), conic)
            }
            Some(simplices) => {
                backend.segment_argmin(&simplices.partition, reduced, minima);
                Gap::Simplices {
                    here: backend.inner(x, reduced),
                    best: self.row_backend.inner(&simplices.totals, &minima.values),
                }
            }
        }
    }

    /// Completes a gap with the error in Ax = b.
    pub fn assess(
        &self,
        value: &Value<'_>,
        gap: &Gap<'_>,
        multipliers: &Rows,
        residual: &Rows,
    ) -> Assessment {
        let errors = self.equalities.as_ref().map(|equalities| {
            let cost = self.row_backend.inner(&multipliers.equalities, &residual.equalities);
            (cost, self.row_backend.inner(&residual.equalities, &equalities.inverse_sizes))
        });
        let (cost, infeasibility) =
            errors.map_or((0.0, 0.0), |(cost, largest)| (cost.get()[0].abs(), largest.get()[1]));
        Assessment { infeasibility, ..self.assessment(value, gap.get() + cost) }
    }

    /// The largest relative error in Ax = b.
    pub fn infeasibility(&self, residual: &Rows) -> f64 {
        self.equalities
            .as_ref()
            .map_or(0.0, |rows| self.row_backend.inner(&residual.equalities, &rows.inverse_sizes).get()[1])
    }

    /// The measure of a feasible point.
    pub fn assessment(&self, value: &Value<'_>, gap: f64) -> Assessment {
        self.form.assessment(value.get(), value.size(), gap)
    }
}

/// How far a certificate looks along a variable that no bound stops, in multiples of |xᵢ| plus its unit.
pub(crate) const REACH: f64 = 10.0;

/// A bound that is more than this many times a variable's size away counts as none. Else the rounding
/// of a reduced cost, times that distance, would keep any point from passing.
pub(crate) const FAR: f64 = 1e3;

/// How far a gap looks towards a bound at this distance, for a variable of this size, and whether
/// it stops short of the bound.
pub(crate) fn counted_distance(distance: f64, size: f64) -> (f64, bool) {
    if distance <= FAR * size { (distance, false) } else { (REACH * size, true) }
}

/// A duality gap that the device may not have computed yet.
pub(crate) enum Gap<'a> {
    /// With the cones' part.
    Bounds(Pending<'a, 2>, f64),
    Simplices {
        here: Pending<'a, 2>,
        best: Pending<'a, 2>,
    },
}

impl Gap<'_> {
    pub fn get(&self) -> f64 {
        match self {
            Self::Bounds(parts, conic) => conic + parts.get()[0] + REACH * parts.get()[1],
            Self::Simplices { here, best } => (here.get()[0] - best.get()[0]).abs(),
        }
    }
}
