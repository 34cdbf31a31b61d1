//! The separable part of the objective with the domain: the x that is best for given costs.

use super::estimate::{is_exponential, separable, weights};
use crate::backend::Operand;
use crate::backend::cpu::CPU;
use crate::backend::{Field, Minima, Vector};
use crate::geometry::{SpectralMap, scaled};
use crate::method::linalg::choice::FLOPS_PER_READ;
use crate::method::linalg::normal::RankOnes;
use crate::method::proximal::Proximal;
use crate::method::{Form, Model, REACH};
use crate::problem::{Kind, Sum, Target, Values};

/// A proximal term's weight falls by this factor in each round, down to this share of its first.
const LOOSENING: f64 = 5.0;
const LOOSEST: f64 = 1e-9;

pub(super) struct Minimiser<'a> {
    model: &'a Model<'a>,
    pub x: Vector,
    /// −dx/dcost, as if no simplex had to keep its total.
    pub inverse_hessian: Vector,
    /// The objective's own costs, and the constant that its terms leave over.
    pub costs: Field,
    constant: f64,
    weight: Field,
    law: Law,
    /// The kinks, the curved term or the groups beside a quadratic law.
    parts: Proximal<'a>,
    /// On a set of matrices, the map that gave x.
    spectral: Option<SpectralMap>,
}

enum Law {
    /// ½·weight·(x − centre)².
    Quadratic { centre: Field, proximal: Option<Anchor> },
    /// weight·(x ln x − x).
    Exponential,
    /// The same with one weight throughout, on simplices whose totals it keeps by itself.
    Softmax { weight: f64, minima: Minima, sums: Vector },
}

/// The squares that variables without one of their own are given, around where they last were
/// (Li, Sun and Toh 2018).
struct Anchor {
    own: Values,
    first: Values,
    share: f64,
    /// The added weights, and their slopes with the sign changed.
    added: Vector,
    slopes: Vector,
}

/// Whether the simplices need no multipliers.
pub(super) fn keeps_simplices(form: &Form) -> bool {
    let is_uniform =
        separable(&form.terms).all(|sum| sum.curve.is_an_entropy() && sum.weight.count().is_none());
    form.simplices.is_some() && form.share.ranks.all(is_uniform && separable(&form.terms).next().is_some())
}

fn total(form: &Form, values: &Values) -> f64 {
    form.share.ranks.sum(values.sum(form.variables))
}

/// The costs and the constant that are left of entropies beside weight·(x ln x − x), which has no slope at 1 and no value at 0.
fn of_entropies(form: &Form) -> (Values, f64) {
    let own = || separable(&form.terms);
    let costs = Kind::costs(&form.terms);
    let is_uniform =
        costs.count().is_none() && own().all(|sum| sum.target.count().or(sum.weight.count()).is_none());
    let (len, mut constant) = (if is_uniform { 1 } else { form.variables }, 0.0);
    let mut slopes = CPU.vector(costs.to_vec(len));
    for Sum { curve, target, weight, .. } in own() {
        // The reciprocal of a subnormal seed would overflow.
        let is_normal = target.all(|seed| seed == 0.0 || seed.is_normal());
        let seeds =
            CPU.field(&if is_normal { target.clone() } else { target.map(|y| y.max(f64::MIN_POSITIVE)) });
        CPU.evaluate(*curve, 1.0, 1.0, &seeds, &CPU.field(weight), 0.0, 0.0, &mut slopes);
        let seeded = if weight.count().is_none() {
            weight.at(0) * total(form, target)
        } else {
            total(form, &target.zip(weight, |seed, weight| seed * weight))
        };
        constant += if curve.target() == Target::Mass { seeded } else { 0.0 };
    }
    let slopes = CPU.take_vec(slopes);
    (if is_uniform { slopes[0].into() } else { slopes.into() }, constant)
}

/// The centre of the sum of the squares, and its value there.
fn of_squares(form: &Form, weights: &Values) -> (Values, f64) {
    let own = || separable(&form.terms).filter(|sum| sum.curve.is_quadratic());
    let moments = own().map(|sum| sum.weight.zip(&sum.target, |weight, target| weight * target));
    let moment = moments.fold(Values::from(0.0), |sum, next| sum.zip(&next, |a, b| a + b));
    let centre = if moment.are(0.0) {
        0.0.into()
    } else {
        moment.zip(weights, |moment, weight| if weight > 0.0 { moment / weight } else { 0.0 })
    };
    let squares = |target: &Values| target.zip(&centre, |target, centre| 0.5 * (target - centre).powi(2));
    let value = own().map(|sum| total(form, &sum.weight.zip(&squares(&sum.target), |a, b| a * b))).sum();
    (centre, value)
}

/// Takes the minimiser of the squares on to that with a curved term or with groups. Returns the value of all those there.
fn shrink(
    model: &Model<'_>,
    parts: &mut Proximal<'_>,
    (weight, centre): (&Field, &Field),
    [x, inverse_hessian]: [&mut Vector; 2],
) -> f64 {
    let (&Model { backend, ref lower, ref upper, .. }, mut steps, mut scratch) =
        (model, model.backend.copy_of(x.len(), weight), model.zeros());
    backend.invert(0.0, &mut steps);
    let mut value = 0.0;
    for curve in &parts.curves {
        curve.proximal(backend, (&steps).into(), x);
        backend.advance(0.0, 0.0, lower, upper, x);
        value += curve.evaluate(backend, x, false, 0.0.into(), &mut scratch).get()[0];
        backend.assign(weight, inverse_hessian);
        curve.curvature(backend, x, true, 0.0, inverse_hessian);
        backend.invert(0.0, inverse_hessian);
        backend.free_key(&*x, 0.0, lower, upper, &mut scratch);
        backend.scale(&scratch, inverse_hessian);
    }
    if let Some(groups) = &mut parts.groups {
        groups.shrink(&steps, x);
        value += groups.value(x);
        backend.mix(1.0, -1.0, 1.0, &groups.spread, &mut scratch);
        backend.scale(&scratch, inverse_hessian);
    }
    backend.mix(1.0, -1.0, &*x, centre, &mut scratch);
    value + 0.5 * backend.metric_norm(&scratch, &steps).value()
}

/// The one number that the weights of a matrix's squares are.
fn uniform(model: &Model<'_>, weight: &Field) -> f64 {
    match weight {
        Field::Constant(own) => *own,
        Field::Vector(own) => model.backend.download(own)[0],
    }
}

/// Takes that minimiser on to its proximal point in a set of matrices. Returns what that adds to the minimum.
fn project(model: &Model<'_>, map: &mut Option<SpectralMap>, (weight, x): (&Field, &mut Vector)) -> f64 {
    let (Model { backend, form, halt, .. }, weight) = (model, uniform(model, weight));
    let barrier: f64 = form.terms.iter().filter_map(Kind::as_log_det).map(|own| own.1).sum();
    let (shape, from) = (form.oracles[0].shape.clone(), backend.download(x));
    let (flops, own) = (30.0 * (form.variables as f64).powf(1.5), from.clone());
    halt.spend(flops / FLOPS_PER_READ);
    *map = halt.unless_stopped(flops, move || SpectralMap::new(&shape, barrier / weight, &own));
    let Some(point) = map.as_ref().map(SpectralMap::point) else { return f64::NAN };
    let of_log_det = |term: &Kind| match term {
        Kind::Custom(own) => own.weight * own.evaluate(&point, &mut vec![0.0; point.len()]),
        _ => 0.0,
    };
    let squares: f64 = point.iter().zip(from.iter()).map(|(to, from)| (to - from).powi(2)).sum();
    let value = 0.5 * weight * squares + form.terms.iter().map(of_log_det).sum::<f64>();
    *x = backend.vector(point);
    value
}

impl<'a> Minimiser<'a> {
    /// A proximal term is centred on `start`.
    pub fn new(model: &'a Model<'a>, start: Option<&[f64]>) -> Self {
        let (&Model { backend, form, .. }, mut weights) = (model, weights(&model.form.terms));
        let (law, (costs, constant)) = if keeps_simplices(form) {
            let law =
                Law::Softmax { weight: weights.at(0), minima: model.minima(), sums: model.rows().simplices };
            (law, of_entropies(form))
        } else if is_exponential(&form.terms) {
            // A variable without a weight is held at zero.
            weights = weights.map(|weight| if weight > 0.0 { weight } else { 1.0 });
            (Law::Exponential, of_entropies(form))
        } else {
            let (mut centre, constant) = of_squares(form, &weights);
            let proximal = form
                .share
                .ranks
                .any(!weights.all(|weight| weight > 0.0))
                .then(|| Anchor::new(model, &weights));
            if let Some(proximal) = &proximal {
                let place =
                    |i: usize| start.filter(|_| weights.at(i) == 0.0).map_or(centre.at(i), |start| start[i]);
                centre = (0..form.variables).map(place).collect::<Vec<_>>().into();
                weights = weights.zip(&proximal.first, |own, added| own + added);
            }

            (
                Law::Quadratic { centre: backend.field(&centre), proximal },
                (Kind::costs(&form.terms), constant),
            )
        };
        let [costs, weight] = [costs, weights].map(|values| backend.field(&values));
        Self {
            model,
            x: model.zeros(),
            inverse_hessian: model.zeros(),
            costs,
            constant: constant + form.offset,
            weight,
            parts: Proximal::of_variables(model, matches!(law, Law::Quadratic { .. })),
            law,
            spectral: None,
        }
    }

    pub fn is_exponential(&self) -> bool {
        !matches!(self.law, Law::Quadratic { .. })
    }

    /// The inverse Hessian that each variable would have if nothing held it, unless that depends on x.
    pub fn full_inverse_hessian(&self) -> Option<Vector> {
        let backend = self.model.backend;
        (!self.is_exponential()).then(|| {
            let mut inverse_hessian = backend.copy_of(self.x.len(), &self.weight);
            backend.invert(0.0, &mut inverse_hessian);
            inverse_hessian
        })
    }

    /// Moves x to its best for these costs, which it spoils. Returns the minimum.
    pub fn minimise(&mut self, costs: &mut Vector) -> f64 {
        let model = self.model;
        let (
            &Model { backend, ref lower, ref upper, ref simplices, form, .. },
            Self { x, inverse_hessian, weight, law, parts, spectral, .. },
        ) = (self.model, &mut *self);
        let minimum = match (law, simplices.as_ref().zip(form.simplices.as_ref())) {
            (Law::Quadratic { centre, .. }, _) => {
                let of_kinks = parts.kinks.as_ref().map(|[at, below, above]| {
                    backend.assign(at, x);
                    backend.past_kink(&*weight, &*centre, at, below, above, costs, inverse_hessian)
                });
                let [least, greatest]: [Operand<'_>; 2] = if parts.curves.is_empty() {
                    [lower.into(), upper.into()]
                } else {
                    [f64::NEG_INFINITY.into(), f64::INFINITY.into()]
                };
                let sum = backend.quadratic_minimiser(
                    of_kinks.is_some().into(),
                    &*costs,
                    &*weight,
                    &*centre,
                    least,
                    greatest,
                    x,
                    inverse_hessian,
                );
                let minimum = match parts.curves.is_empty() && parts.groups.is_none() {
                    true if form.oracles.is_empty() => sum.value(),
                    true => sum.value() + project(model, spectral, (weight, x)),
                    false => {
                        shrink(model, parts, (weight, centre), [x, inverse_hessian])
                            + backend.inner(&*costs, &*x).get()[0]
                    }
                };
                minimum - of_kinks.map_or(0.0, |sum| sum.value())
            }
            (Law::Softmax { weight, minima, sums }, Some((simplices, on_host))) => {
                backend.segment_argmin(&simplices.partition, costs, minima);
                simplices.with_spread(backend, &minima.values, |least| {
                    _ = backend.exponential_minimiser(&*costs, least, *weight, lower, upper, x)
                });
                backend.segment_dot(&simplices.partition, x, None, sums);
                backend.invert(0.0, sums);
                backend.scale(&simplices.totals, sums);
                simplices.with_spread(backend, sums, |factor| _ = backend.scale(factor, x));
                let (least, factors) = (backend.download(&minima.values), backend.download(sums));
                on_host
                    .totals
                    .iter()
                    .enumerate()
                    .map(|(k, total)| total * (least[k] + *weight * (factors[k].ln() - 1.0)))
                    .sum()
            }
            _ => backend.exponential_minimiser(&*costs, 0.0, &*weight, lower, upper, x).value(),
        };
        minimum + self.constant
    }

    /// Brings the inverse Hessian up to date, or for a matrix an estimate of its diagonal.
    pub fn differentiate(&mut self) {
        let Model { backend, lower, upper, .. } = self.model;
        if let Some(map) = &self.spectral {
            self.inverse_hessian =
                backend.vector(scaled(uniform(self.model, &self.weight).recip(), &map.diagonal()));
        }
        if self.is_exponential() {
            backend.exponential_inverse_hessian(
                &self.x,
                &self.weight,
                lower,
                upper,
                &mut self.inverse_hessian,
            );
        }
    }

    /// The product with the inverse Hessian, if x is a matrix.
    pub fn derivative(&self) -> Option<impl Fn(&[f64]) -> Vec<f64>> {
        let (map, step) = (self.spectral.as_ref()?, uniform(self.model, &self.weight).recip());
        Some(move |v: &[f64]| {
            self.model.halt.spend(16.0 * (map.images.len() * v.len()) as f64 / FLOPS_PER_READ);
            scaled(step, &map.derivative(v))
        })
    }

    /// What each group that is not 0 adds to the inverse Hessian along itself.
    pub fn rank_ones(&self) -> Option<RankOnes<'_>> {
        let (backend, own) = (self.model.backend, self.parts.groups.as_ref()?);
        let [removed, steps, squares] =
            [&own.removed, &own.steps, &own.squares].map(|own| backend.download(own));
        let factors = (0..removed.len())
            .map(|k| if removed[k] < 1.0 { removed[k] * steps[k] / squares[k] } else { 0.0 });
        Some(RankOnes {
            members: &own.members,
            vector: &own.offset,
            factors: backend.vector(factors.collect()),
        })
    }

    /// The proximal term's value at x, and the duality gap that it leaves.
    pub fn distortion(&mut self) -> [f64; 2] {
        let Law::Quadratic { centre, proximal: Some(Anchor { added, slopes, .. }), .. } = &mut self.law
        else {
            return [0.0; 2];
        };
        let Model { backend, lower, upper, .. } = self.model;
        backend.scaled_difference(&*added, &*centre, &self.x, slopes);
        let (value, gap) = (
            backend.metric_norm(&*slopes, &self.weight),
            backend.duality_gap(&self.x, &*slopes, lower, upper),
        );
        [0.5 * value.value(), gap.get()[0] + REACH * gap.get()[1]]
    }

    /// Centres the proximal term on x, and weakens it.
    pub fn recentre(&mut self) {
        let Law::Quadratic { centre: Field::Vector(centre), proximal: Some(proximal), .. } = &mut self.law
        else {
            return;
        };
        let (backend, Anchor { own, first, share, .. }) = (self.model.backend, &mut *proximal);
        let (x, mut places) = (backend.download(&self.x), backend.to_vec(centre));
        (0..x.len()).filter(|&i| own.at(i) == 0.0).for_each(|i| places[i] = x[i]);
        *share = (*share / LOOSENING).max(LOOSEST);
        let added = first.map(|weight| *share * weight);
        (*centre, self.weight) =
            (backend.vector(places), backend.field(&own.zip(&added, |own, added| own + added)));
        proximal.added = backend.vector(added.to_vec(x.len()));
    }
}

impl Anchor {
    fn new(model: &Model<'_>, own: &Values) -> Self {
        let (form, objective_scale) =
            (model.form, model.form.sizes.objective / model.form.all_variables() as f64);
        let weight = |size: f64| {
            Some(objective_scale / (size * size)).filter(|weight| weight.is_normal()).unwrap_or(1.0)
        };
        let first = own.zip(&form.sizes.variables, |own, size| if own > 0.0 { 0.0 } else { weight(size) });
        let added = model.backend.vector(first.to_vec(form.variables));
        Self { own: own.clone(), first, share: 1.0, added, slopes: model.zeros() }
    }
}
