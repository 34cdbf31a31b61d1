//! A point on the device, with the objective's value, gradient and curvature there.
//!
//! Each term with a matrix keeps the image z = Bx, and the image Bd of the current direction. So a
//! line search never touches a matrix, and an iteration reads each one twice: for Bd and for Bᵀw.

mod penalty;
mod scores;

pub(crate) use scores::Scores;

use super::Model;
use super::custom::HostTerm;
use crate::backend::{Backend, Base, Field, Operand, Operator, Pending, Product, Vector};
use crate::problem::{Curve, Kind, Matrix, Sum, Values};

/// Step sizes that one pass can try.
pub(crate) const TRIALS: usize = 4;

pub(crate) struct Iterate<'a> {
    model: &'a Model<'a>,
    pub x: Vector,
    /// ∇f(x) after [`Self::evaluate`]. Methods turn it into their reduced gradient in place.
    pub gradient: Vector,
    linear: Option<Field>,
    separable: Vec<Summands>,
    composite: Vec<Composite>,
    quadratic: Vec<(f64, Image)>,
    pub scores: Vec<Scores<'a>>,
    custom: Vec<HostTerm>,
}

/// Σⱼ weightⱼ·φ(tⱼ; targetⱼ).
pub(crate) struct Summands {
    curve: Curve,
    target: Field,
    weight: Field,
    parameter: Field,
}

/// A matrix, with its products with the point and with the direction.
struct Image {
    matrix: Matrix,
    operator: Operator,
    point: Vector,
    direction: Vector,
}

struct Composite {
    summands: Summands,
    image: Image,
    /// weight·φ′(Bx).
    slope: Vector,
    /// weight·φ″(Bx), after [`Iterate::add_curvature`].
    curvature: Vector,
}

/// The part of the Hessian that is not diagonal, in host memory.
pub(crate) struct HostCurvature<'a> {
    /// The diagonal of W in BᵀWB, for each term with a matrix B.
    pub curvatures: Vec<Vec<f64>>,
    /// The product with the Hessian of the [opaque](Kind::is_opaque) terms.
    pub opaque: Box<dyn Fn(Vec<f64>) -> Vec<f64> + 'a>,
    /// That Hessian itself, if each of them can form its own.
    pub formed: Box<dyn Fn() -> Option<faer::Mat<f64>> + 'a>,
}

impl Summands {
    pub fn new(backend: &dyn Backend, sum: &Sum) -> Self {
        let [target, weight, parameter] =
            [&sum.target, &sum.weight, &sum.parameter].map(|values| backend.field(values));
        Self { curve: sum.curve, target, weight, parameter }
    }

    pub fn evaluate<'a>(
        &self,
        backend: &'a dyn Backend,
        t: &Vector,
        keep: bool,
        base: Operand<'_>,
        slope: &mut Vector,
    ) -> Pending<'a, 2> {
        backend.evaluate(self.curve, keep.into(), t, &self.target, &self.weight, &self.parameter, base, slope)
    }

    /// t ← its proximal point for these steps.
    pub fn proximal(&self, backend: &dyn Backend, steps: Operand<'_>, t: &mut Vector) {
        backend.proximal(self.curve, steps, &self.target, &self.weight, &self.parameter, t);
    }

    pub fn curvature(&self, backend: &dyn Backend, t: &Vector, keep: bool, floor: f64, out: &mut Vector) {
        backend.curvature(
            self.curve,
            keep.into(),
            floor,
            t,
            &self.target,
            &self.weight,
            &self.parameter,
            out,
        );
    }

    fn divergence<'a>(
        &self,
        backend: &'a dyn Backend,
        t: &Vector,
        d: &Vector,
        [a, b, c, e]: [f64; TRIALS],
    ) -> Pending<'a, TRIALS> {
        backend.divergence(self.curve, a, b, c, e, t, &self.target, &self.weight, &self.parameter, d)
    }
}

impl Image {
    fn new(backend: &dyn Backend, matrix: &Matrix, len: usize) -> Self {
        Self {
            matrix: matrix.clone(),
            operator: backend.operator(matrix),
            point: backend.zeros(len),
            direction: backend.zeros(len),
        }
    }
}

/// An objective value that the device may not have computed yet.
pub(crate) struct Value<'a> {
    constant: f64,
    /// The terms that the host evaluates.
    known: f64,
    products: Vec<(f64, Pending<'a, 2>)>,
    sums: Vec<Pending<'a, 2>>,
    of_scores: Vec<Pending<'a, 1>>,
}

impl Value<'_> {
    /// Adds a term that a method has evaluated itself.
    pub fn add(&mut self, term: f64) {
        self.known += term;
    }

    pub fn get(&self) -> f64 {
        let sums = self.sums.iter().map(|sum| if sum.get()[1] > 0.0 { f64::INFINITY } else { sum.get()[0] });
        self.constant
            + self.known
            + self.of_scores.iter().map(Pending::value).sum::<f64>()
            + sums.chain(self.products.iter().map(|(factor, product)| factor * product.get()[0])).sum::<f64>()
    }

    /// The sum of the terms' sizes. A product is as large as its largest summand at least.
    pub fn size(&self) -> f64 {
        let of_product = |[sum, largest]: [f64; 2]| sum.abs().max(largest);
        let products = self.products.iter().map(|(factor, product)| factor.abs() * of_product(product.get()));
        self.known.abs()
            + self.of_scores.iter().map(Pending::value).sum::<f64>()
            + products.chain(self.sums.iter().map(|sum| sum.get()[0].abs())).sum::<f64>()
    }
}

/// f(x + a·d) − f(x) − a·∇f(x)ᵀd for several steps a, which the device may not have computed yet.
pub(crate) struct Divergences<'a> {
    pub steps: [f64; TRIALS],
    known: [f64; TRIALS],
    quadratics: Vec<(f64, Pending<'a, 2>)>,
    sums: Vec<Pending<'a, TRIALS>>,
    /// Each with its trial.
    of_scores: Vec<(usize, Pending<'a, 1>)>,
}

impl Divergences<'_> {
    pub fn get(&self, trial: usize) -> f64 {
        let curvature: f64 = self.quadratics.iter().map(|(weight, product)| weight * product.get()[0]).sum();
        self.known[trial]
            + self.of_scores.iter().filter(|own| own.0 == trial).map(|own| own.1.value()).sum::<f64>()
            + 0.5 * self.steps[trial].powi(2) * curvature
            + self.sums.iter().map(|sum| sum.get()[trial]).sum::<f64>()
    }
}

impl<'a> Iterate<'a> {
    /// Puts the objective on the device. Call [`Self::move_to`] before anything else.
    pub fn new(model: &'a Model<'a>) -> Self {
        Self::of_terms(model, &model.form.terms)
    }

    /// The same for a part of it.
    pub fn of_terms(model: &'a Model<'a>, terms: &[Kind]) -> Self {
        let (backend, form) = (model.backend, model.form);
        let mut iterate = Self {
            model,
            x: model.zeros(),
            gradient: model.zeros(),
            linear: None,
            separable: Vec::new(),
            composite: Vec::new(),
            quadratic: Vec::new(),
            scores: Vec::new(),
            custom: Vec::new(),
        };
        for term in terms {
            match term {
                Kind::Linear { .. } => {}
                Kind::Quadratic { matrix, weight } => {
                    iterate.quadratic.push((*weight, Image::new(backend, matrix, form.variables)))
                }
                Kind::Sum(sum @ Sum { matrix: None, .. }) => {
                    iterate.separable.push(Summands::new(backend, sum))
                }
                Kind::Sum(sum @ Sum { matrix: Some(matrix), .. }) => iterate.composite.push(Composite {
                    summands: Summands::new(backend, sum),
                    image: Image::new(backend, matrix, matrix.nrows()),
                    slope: backend.zeros(matrix.nrows()),
                    curvature: backend.zeros(matrix.nrows()),
                }),
                Kind::Multinomial(own) => iterate.scores.push(Scores::new(backend, own)),
                Kind::Custom(custom) => iterate.custom.push(HostTerm::new(custom, &form.lower, &form.upper)),
            }
        }
        let has_costs = terms.iter().any(|term| matches!(term, Kind::Linear { .. }));
        Self { linear: has_costs.then(|| backend.field(&Kind::costs(terms))), ..iterate }
    }

    fn images<'s>(
        composite: &'s mut [Composite],
        quadratic: &'s mut [(f64, Image)],
    ) -> impl Iterator<Item = &'s mut Image> {
        composite.iter_mut().map(|term| &mut term.image).chain(quadratic.iter_mut().map(|term| &mut term.1))
    }

    pub fn move_to(&mut self, x: &Values) {
        let backend = self.model.backend;
        match backend.field(x) {
            Field::Constant(value) => _ = backend.assign(value, &mut self.x),
            Field::Vector(vector) => self.x = vector,
        }
        self.refresh();
    }

    /// Recomputes the images, in which the rounding of many steps builds up.
    pub fn refresh(&mut self) {
        for image in Self::images(&mut self.composite, &mut self.quadratic) {
            self.model.backend.multiply(&image.operator, Product::Plain, &self.x, &mut image.point);
        }
        self.scores.iter_mut().for_each(|term| term.move_to(&self.x));
        self.move_custom_terms();
    }

    fn move_custom_terms(&mut self) {
        for term in &mut self.custom {
            term.move_to(self.model.backend.download(&self.x));
        }
    }

    /// Bx for each term with a matrix, in the order of the terms.
    pub fn arguments(&self) -> impl Iterator<Item = &Vector> {
        self.composite.iter().map(|term| &term.image.point)
    }

    /// Bx or Qx, for the term at this place in the model's form.
    pub fn image(&self, term: usize) -> Vec<f64> {
        let matrix = self.model.form.terms[term].matrix().expect("the term has a matrix");
        let images =
            self.composite.iter().map(|own| &own.image).chain(self.quadratic.iter().map(|own| &own.1));
        let image = images.into_iter().find(|own| own.matrix.is_the_same_as(matrix));
        self.model.backend.to_vec(&image.expect("the iterate has all the terms").point)
    }

    /// The summands' slopes at the last evaluation, for the same terms.
    pub fn slopes(&self) -> impl Iterator<Item = &Vector> {
        self.composite.iter().map(|term| &term.slope)
    }

    /// The slope of those terms along the direction last aimed at, without a pass over any matrix.
    pub fn slope_of_rows(&self) -> f64 {
        let of_term =
            |term: &Composite| self.model.row_backend.inner(&term.slope, &term.image.direction).get()[0];
        self.composite.iter().map(of_term).sum()
    }

    /// x, followed by Bx for each sum with a matrix and Qx for each quadratic.
    pub fn state(&self) -> Vec<Vec<f64>> {
        let images = self.arguments().chain(self.quadratic.iter().map(|term| &term.1.point));
        [&self.x].into_iter().chain(images).map(|vector| self.model.backend.to_vec(vector)).collect()
    }

    /// Moves to such a state. Its images may hold the parts of other variables too, which then stay fixed.
    pub fn restore(&mut self, state: impl IntoIterator<Item = Vec<f64>>) {
        let images = Self::images(&mut self.composite, &mut self.quadratic).map(|image| &mut image.point);
        for (vector, values) in [&mut self.x].into_iter().chain(images).zip(state) {
            *vector = self.model.backend.vector(values);
        }
        self.move_custom_terms();
    }

    /// f(x), without a pass over any matrix. It leaves only part of the gradient.
    pub fn value(&mut self) -> Value<'a> {
        let backend = self.model.backend;
        let base = self.linear.as_ref().map_or(Operand::Constant(0.0), Operand::from);
        let mut sums = Vec::new();
        for (index, term) in self.separable.iter().enumerate() {
            sums.push(term.evaluate(
                backend,
                &self.x,
                index > 0,
                if index > 0 { 0.0.into() } else { base },
                &mut self.gradient,
            ));
        }
        if self.separable.is_empty() {
            backend.assign(base, &mut self.gradient);
        }
        for term in &mut self.composite {
            sums.push(term.summands.evaluate(
                self.model.row_backend,
                &term.image.point,
                false,
                0.0.into(),
                &mut term.slope,
            ));
        }
        let linear = self.linear.iter().map(|linear| (1.0, backend.inner(linear, &self.x)));
        let quadratic =
            self.quadratic.iter().map(|(weight, image)| (0.5 * weight, backend.inner(&self.x, &image.point)));
        Value {
            constant: self.model.form.offset,
            known: self.custom.iter().map(|term| term.value).sum::<f64>(),
            products: linear.chain(quadratic).collect(),
            of_scores: self.scores.iter_mut().flat_map(Scores::evaluate).collect(),
            sums,
        }
    }

    /// f(x), leaving ∇f(x) in `gradient`.
    pub fn evaluate(&mut self) -> Value<'a> {
        let value = self.evaluate_without_rows();
        self.add_gradient_of_rows();
        value
    }

    /// Completes the gradient that [`Self::evaluate_without_rows`] leaves.
    pub fn add_gradient_of_rows(&mut self) {
        for Composite { image, slope, .. } in &self.composite {
            self.model.backend.multiply_add(
                &image.operator,
                Product::Transposed,
                1.0,
                slope,
                &mut self.gradient,
            );
        }
    }

    /// f(x) and ∇f(x), but without the gradient of the sums that have a matrix.
    pub fn evaluate_without_rows(&mut self) -> Value<'a> {
        let (backend, value) = (self.model.backend, self.value());
        for (weight, image) in &self.quadratic {
            backend.combine(*weight, 1.0, &image.point, &mut self.gradient);
        }
        self.scores.iter().for_each(|term| term.add_gradient(&mut self.gradient));
        for term in &self.custom {
            backend.combine(1.0, 1.0, &backend.vector(term.gradient.clone()), &mut self.gradient);
        }
        value
    }

    /// ∇f(x) as the base of a product into `gradient`, for a caller that has no use for f(x).
    pub fn differentiate(&mut self) -> (Base<'_>, &mut Vector) {
        let is_known = matches!(self.linear, Some(Field::Vector(_))) && self.model.form.is_linear();
        if !is_known {
            self.evaluate();
        }
        match &self.linear {
            Some(Field::Vector(costs)) if is_known => (Base::Other(costs), &mut self.gradient),
            _ => (Base::Itself, &mut self.gradient),
        }
    }

    /// Prepares steps along `direction`.
    pub fn aim(&mut self, direction: &Vector) {
        self.scores.iter_mut().for_each(|term| term.aim(direction));
        self.aim_images(direction);
    }

    fn aim_images(&mut self, direction: &Vector) {
        for image in Self::images(&mut self.composite, &mut self.quadratic) {
            self.model.backend.multiply(&image.operator, Product::Plain, direction, &mut image.direction);
        }
    }

    /// Prepares steps along `vertex` − x. Unlike that direction, the vertex is sparse.
    pub fn aim_at(&mut self, vertex: &Vector) {
        for term in &mut self.scores {
            let mut direction = self.model.zeros();
            self.model.backend.mix(1.0, -1.0, vertex, &self.x, &mut direction);
            term.aim(&direction);
        }
        self.aim_images(vertex);
        for image in Self::images(&mut self.composite, &mut self.quadratic) {
            self.model.backend.combine(-1.0, 1.0, &image.point, &mut image.direction);
        }
    }

    /// Tries steps along the direction last aimed at. Trailing steps of zero cost nothing.
    pub fn divergences(&self, direction: &Vector, steps: [f64; TRIALS]) -> Divergences<'a> {
        let mut found = self.divergences_on_the_device(direction, steps);
        for term in &self.custom {
            let direction = self.model.backend.download(direction);
            let trials = found.known.iter_mut().zip(steps).filter(|(_, step)| *step > 0.0);
            trials.for_each(|(sum, step)| *sum += term.divergence(step, &direction)[0]);
        }
        found
    }

    /// The divergence at one step, and its derivative there. That takes one pass, with differences of this width.
    pub fn divergence_and_slope(&self, direction: &Vector, step: f64, width: f64) -> (f64, f64) {
        let trials = self.divergences_on_the_device(direction, [step, step - width, step - 2.0 * width, 0.0]);
        let [here, behind, further] = [0, 1, 2].map(|k| trials.get(k));
        let own =
            self.custom.iter().map(|term| term.divergence(step, &self.model.backend.download(direction)));
        own.fold((here, (3.0 * here - 4.0 * behind + further) / (2.0 * width)), |sum, [value, slope]| {
            (sum.0 + value, sum.1 + slope)
        })
    }

    /// Those of every term but the user's own.
    fn divergences_on_the_device(&self, direction: &Vector, steps: [f64; TRIALS]) -> Divergences<'a> {
        let backend = self.model.backend;
        let separable = self.separable.iter().map(|term| term.divergence(backend, &self.x, direction, steps));
        let composite = self.composite.iter().map(|term| {
            term.summands.divergence(self.model.row_backend, &term.image.point, &term.image.direction, steps)
        });
        let quadratics = self
            .quadratic
            .iter()
            .map(|(weight, image)| (*weight, backend.inner(direction, &image.direction)));
        let trials = || steps.into_iter().enumerate().filter(|trial| trial.1 != 0.0);
        let of_scores =
            self.scores.iter().flat_map(|term| trials().map(|(trial, step)| (trial, term.divergence(step))));
        Divergences {
            steps,
            known: [0.0; TRIALS],
            of_scores: of_scores.collect(),
            quadratics: quadratics.collect(),
            sums: separable.chain(composite).collect(),
        }
    }

    /// x ← x + step·direction, for the direction last aimed at.
    pub fn advance(&mut self, step: f64, direction: &Vector) {
        let Model { backend, lower, upper, .. } = self.model;
        backend.advance(step, direction, lower, upper, &mut self.x);
        for image in Self::images(&mut self.composite, &mut self.quadratic) {
            backend.combine(step, 1.0, &image.direction, &mut image.point);
        }
        self.scores.iter_mut().for_each(|term| term.advance(step));
        self.move_custom_terms();
    }

    /// Adds the separable terms' second derivatives to `diagonal`, and prepares those of the rest,
    /// the coupled part. Those of scalar functions are raised to `floor`: 0 makes them convex.
    pub fn add_curvature(&mut self, floor: f64, diagonal: &mut Vector) {
        let backend = self.model.backend;
        self.separable.iter().for_each(|term| term.curvature(backend, &self.x, true, floor, diagonal));
        for term in &mut self.composite {
            term.summands.curvature(backend, &term.image.point, false, floor, &mut term.curvature);
        }
    }

    /// out ← out + (the coupled part of the Hessian)·v. It forgets the direction last aimed at.
    pub fn add_coupled_product(&mut self, v: &Vector, out: &mut Vector) {
        let backend = self.model.backend;
        for Composite { image, curvature, .. } in &mut self.composite {
            backend.multiply(&image.operator, Product::Plain, v, &mut image.direction);
            backend.scale(&*curvature, &mut image.direction);
            backend.multiply_add(&image.operator, Product::Transposed, 1.0, &image.direction, out);
        }
        for (weight, image) in &self.quadratic {
            backend.multiply_add(&image.operator, Product::Plain, *weight, v, out);
        }
        self.add_opaque_product(v, out);
    }

    fn add_opaque_product(&self, v: &Vector, out: &mut Vector) {
        let backend = self.model.backend;
        self.scores.iter().for_each(|term| term.add_hessian_product(v, out));
        for term in &self.custom {
            backend.combine(1.0, 1.0, &backend.vector(term.hessian_product(&backend.download(v))), out);
        }
    }

    /// Adds a positive estimate of the coupled part's diagonal to `out`, for a preconditioner.
    pub fn add_coupled_diagonal(&self, out: &mut Vector) {
        let (backend, variables) = (self.model.backend, self.x.len());
        for term in &self.composite {
            backend.multiply_add(&term.image.operator, Product::SquaredTransposed, 1.0, &term.curvature, out);
        }
        self.scores.iter().for_each(|term| term.add_diagonal(out));
        let mut add = |entries: Vec<f64>| {
            _ = backend.combine(1.0, 1.0, &backend.vector(entries.into_iter().map(f64::abs).collect()), out)
        };
        for (weight, Image { matrix, .. }) in &self.quadratic {
            add((0..variables).map(|i| weight * matrix.diagonal_at(i)).collect());
        }
        self.custom.iter().for_each(|term| add(term.diagonal()));
    }

    /// dᵀ∇²f·d for the direction last aimed at, term by term: the separable sums, then those with a
    /// matrix, the quadratics, the multinomial ones and the user's own. A sum adds the greatest relative change of an argument.
    pub fn curvatures(&self, direction: &Vector) -> Vec<[f64; 2]> {
        let backend = self.model.backend;
        let of_sum = |term: &Summands, t, d| {
            (
                1.0,
                backend.directional_curvature(term.curve, t, &term.target, &term.weight, &term.parameter, d),
            )
        };
        let pending: Vec<_> = (self.separable.iter().map(|term| of_sum(term, &self.x, direction)))
            .chain(
                self.composite
                    .iter()
                    .map(|term| of_sum(&term.summands, &term.image.point, &term.image.direction)),
            )
            .chain(
                self.quadratic
                    .iter()
                    .map(|(weight, image)| (*weight, backend.inner(direction, &image.direction))),
            )
            .collect();
        let of_scores = self.scores.iter().map(|term| {
            let mut product = self.model.zeros();
            term.add_hessian_product(direction, &mut product);
            [backend.inner(direction, &product).get()[0], 0.0]
        });
        let custom = self.custom.iter().map(|term| {
            let direction = backend.download(direction);
            [crate::geometry::dot(&direction, &term.hessian_product(&direction)), 0.0]
        });
        pending
            .iter()
            .map(|(weight, totals)| [weight * totals.get()[0], totals.get()[1]])
            .chain(of_scores)
            .chain(custom)
            .collect()
    }

    /// Returns the true Hessian at x as a function on host vectors.
    pub fn hessian(&mut self) -> impl FnMut(&[f64]) -> Vec<f64> {
        let (backend, mut diagonal) = (self.model.backend, self.model.zeros());
        self.add_curvature(f64::NEG_INFINITY, &mut diagonal);
        move |v| {
            let (v, mut product) = (backend.vector(v.to_vec()), backend.copy_of(v.len(), &diagonal));
            backend.scale(&v, &mut product);
            self.add_coupled_product(&v, &mut product);
            backend.take_vec(product)
        }
    }

    pub fn host_curvature(&self) -> HostCurvature<'_> {
        HostCurvature {
            curvatures: self
                .composite
                .iter()
                .map(|term| self.model.backend.to_vec(&term.curvature))
                .collect(),
            formed: Box::new(|| {
                let parts = self.custom.iter().filter(|_| self.scores.is_empty()).map(HostTerm::hessian);
                parts.reduce(|sum, part| Some(sum? + part?))?
            }),
            opaque: Box::new(|v| {
                let (backend, mut product) = (self.model.backend, self.model.zeros());
                self.add_opaque_product(&backend.vector(v), &mut product);
                backend.take_vec(product)
            }),
        }
    }
}
