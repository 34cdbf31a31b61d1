//! A cone's part in a primal-dual step: Δs + H·Δx = −s + rhs.

use faer::{Mat, Side};

use super::cone::hyperbolic_square;
use super::dense::product;
use super::metric::reflected;
use super::ternary::{Ternary, triple};
use super::{BlockMetric, combination, dot, eigen, nonsymmetric, scaled, to_matrix, to_packed};
use crate::problem::Cone;

/// What a pair (x, s) needs besides its metric H, for which H·x = s.
pub(crate) struct Scaling {
    /// ∇F(x).
    gradient: Vec<f64>,
    frame: Frame,
}

/// Coordinates in which x and s are one point λ, or else the point itself.
enum Frame {
    /// λ = scale·(2vvᵀ − J)·x.
    SecondOrder {
        scale: f64,
        v: Vec<f64>,
        lambda: Vec<f64>,
    },
    /// diag(λ) = T·X·Tᵀ = Rᵀ·S·R, with R = T⁻¹.
    Semidefinite {
        t: Mat<f64>,
        r: Mat<f64>,
        lambda: Vec<f64>,
    },
    Ternary(Ternary),
    Nonsymmetric {
        cone: Cone,
        x: Vec<f64>,
        mu: f64,
        hessian: Mat<f64>,
    },
}

/// (2vvᵀ − J)·x.
fn boost(v: &[f64], x: &[f64]) -> Vec<f64> {
    combination(2.0 * dot(v, x), v, -1.0, &reflected(x))
}

impl Scaling {
    /// Nesterov and Todd's scaling on a symmetric cone. On another, μ∇²F(x) with BFGS updates: two in three dimensions, and else one.
    pub fn new(cone: &Cone, x: &[f64], s: &[f64]) -> Option<(Self, BlockMetric)> {
        let (gradient, frame, metric) = match cone {
            Cone::SecondOrder => {
                let (size_x, size_s) = (hyperbolic_square(x)?.sqrt(), hyperbolic_square(s)?.sqrt());
                let gamma = (2.0 + 2.0 * dot(x, s) / (size_x * size_s)).sqrt();
                let u = combination(1.0 / (gamma * size_s), s, 1.0 / (gamma * size_x), &reflected(x));
                let v = combination(1.0, &u, 1.0, &cone.centre(x.len()));
                let (v, scale) = (scaled((2.0 * v[0]).sqrt().recip(), &v), (size_s / size_x).sqrt());
                let frame = Frame::SecondOrder { lambda: scaled(scale, &boost(&v, x)), scale, v };
                (
                    scaled(-2.0 / (size_x * size_x), &reflected(x)),
                    frame,
                    BlockMetric::Hyperbolic { scale: scale * scale, u },
                )
            }
            Cone::Semidefinite { order } => {
                let (of_x, of_s) = (to_matrix(x).llt(Side::Lower).ok()?, to_matrix(s).llt(Side::Lower).ok()?);
                // Near the central path the singular values of this are alike, so its Gram matrix loses no digits.
                let across = product(of_s.L().transpose(), of_x.L());
                let (squares, right) = eigen(&product(across.transpose(), across.as_ref()));
                squares.iter().all(|&square| square > 0.0).then_some(())?;
                let lambda = Vec::from_iter(squares.into_iter().map(f64::sqrt));
                let shrunk = |matrix: &Mat<f64>, power: i32| {
                    let factors = Vec::from_iter(lambda.iter().map(|own| own.sqrt().powi(-power)));
                    Mat::from_fn(*order, *order, |i, j| matrix[(i, j)] * factors[j])
                };
                let square = |root: &Mat<f64>| product(root.as_ref(), root.transpose());
                let r = shrunk(&product(of_x.L(), right.as_ref()), 1);
                let t = shrunk(&product(of_s.L(), product(across.as_ref(), right.as_ref()).as_ref()), 3);
                let metric = BlockMetric::Congruence { forward: square(&t), inverse: square(&r) };
                let gradient = scaled(-1.0, &to_packed(&square(&shrunk(&t, 1))));
                (gradient, Frame::Semidefinite { t: t.transpose().to_owned(), r, lambda }, metric)
            }
            Cone::Exponential | Cone::Power { .. } => {
                let here = Ternary::at(cone, triple(x))?;
                let metric = here.scaling(cone, triple(s))?;
                (here.gradient().into(), Frame::Ternary(here), metric)
            }
            _ => {
                let (_, gradient, hessian) = nonsymmetric::derivatives(cone, x)?;
                let (product, degree) = (dot(x, s), cone.degree());
                let mu = product / degree;
                // ∇²F(x)·x = −∇F(x), and xᵀ∇²F(x)·x is the degree.
                let entry = |i: usize, j: usize| {
                    mu * (hessian[(i, j)] - gradient[i] * gradient[j] / degree) + s[i] * s[j] / product
                };
                let metric = BlockMetric::dense(Mat::from_fn(x.len(), x.len(), entry))?;
                (gradient, Frame::Nonsymmetric { cone: cone.clone(), x: x.to_vec(), mu, hessian }, metric)
            }
        };
        Some((Self { gradient, frame }, metric))
    }

    /// −μ∇F(x), less `weight` times the second-order term of the affine step (Δx, Δs).
    pub fn rhs(&self, mu: f64, weight: f64, dx: &[f64], ds: &[f64]) -> Vec<f64> {
        // On a second-order cone −∇F is twice the Jordan inverse, as its degree is 2.
        let centring = scaled(-mu, &self.gradient);
        if weight == 0.0 {
            centring
        } else {
            combination(1.0, &centring, -weight, &self.second_order(dx, ds))
        }
    }

    fn second_order(&self, dx: &[f64], ds: &[f64]) -> Vec<f64> {
        match &self.frame {
            Frame::SecondOrder { scale, v, lambda } => {
                let (a, b) = (scaled(*scale, &boost(v, dx)), scaled(1.0 / scale, &boost(&reflected(v), ds)));
                let mut product = combination(a[0], &b, b[0], &a);
                product[0] = dot(&a, &b);
                let first = dot(&reflected(lambda), &product) / dot(&reflected(lambda), lambda);
                let mut quotient = combination(1.0 / lambda[0], &product, -first / lambda[0], lambda);
                quotient[0] = first;
                scaled(*scale, &boost(v, &quotient))
            }
            Frame::Semidefinite { t, r, lambda } => {
                let turned = |outer: faer::MatRef<'_, f64>, inner: Mat<f64>| {
                    product(product(outer, inner.as_ref()).as_ref(), outer.transpose())
                };
                let sides = [turned(t.as_ref(), to_matrix(dx)), turned(r.transpose(), to_matrix(ds))];
                let product = product(sides[0].as_ref(), sides[1].as_ref());
                let quotient = Mat::from_fn(lambda.len(), lambda.len(), |i, j| {
                    (product[(i, j)] + product[(j, i)]) / (lambda[i] + lambda[j])
                });
                to_packed(&turned(t.transpose(), quotient))
            }
            Frame::Ternary(here) => here.second_order(triple(dx), triple(ds)).into(),
            Frame::Nonsymmetric { cone, x, mu, hessian } => {
                // μ·(½∇³F[Δx, Δx] − ∇²F·Δx), with the third derivative by a difference of Hessians.
                let times_dx = |matrix: &Mat<f64>| {
                    (matrix * faer::ColRef::from_slice(dx)).iter().copied().collect::<Vec<f64>>()
                };
                let bent = times_dx(hessian);
                let step = 0.01 / dot(&bent, dx).sqrt().max(1e-30);
                let at = |step: f64| {
                    nonsymmetric::derivatives(cone, &combination(1.0, x, step, dx)).map(|found| found.2)
                };
                let third = at(step)
                    .zip(at(-step))
                    .map_or(vec![0.0; dx.len()], |(ahead, behind)| times_dx(&(ahead - behind)));
                combination(0.25 * mu / step, &third, -mu, &bent)
            }
        }
    }
}

impl Cone {
    /// How far s is from the ray of −∇F(x), in x's dual norm. Below 1, s is inside the dual cone.
    pub fn proximity(&self, x: &[f64], s: &[f64]) -> f64 {
        let Some(local) = self.barrier(x).filter(|_| dot(x, s) > 0.0) else { return f64::INFINITY };
        let residual = combination(self.degree() / dot(x, s), s, 1.0, &local.gradient);
        dot(&residual, &local.hessian.solve(&residual)).abs().sqrt()
    }
}
