//! The Frank–Wolfe variants on the four problems of Dvurechensky, Safin, Shtern and Staudigl
//! (2020, §6), with generated data.

mod support;

use dikin::Method::{Auto, Fw, FwBacktrack, FwGsc, FwLineSearch, FwLloo, FwPairwise};
use dikin::nalgebra::{DMatrix, DVector};
use dikin::{Domain, Function, Oracle, Problem, Term, pack_symmetric, unpack_symmetric};
use support::{compare, gaussian};

/// The symmetric matrices whose entries' absolute values sum to at most this.
struct EntrywiseBall(f64);

impl Oracle for EntrywiseBall {
    fn minimise(&self, gradient: &[f64], vertex: &mut [f64]) {
        let gradient = unpack_symmetric(gradient).expect("the variables are a triangle");
        let (largest, mut corner) = (gradient.iamax_full(), 0.0 * &gradient);
        corner[largest] = -self.0.copysign(gradient[largest]);
        vertex.copy_from_slice(pack_symmetric(&corner).as_slice());
    }
}

fn main() -> support::Outcome {
    let mut random = support::random();
    let variants = [Fw, FwLineSearch, FwGsc, FwBacktrack, FwPairwise, Auto];

    let returns = (0.1 * gaussian(&mut random, 1000, 1200)).add_scalar(1.0);
    let portfolio =
        Problem::builder(Domain::simplex(1.0)).term(Term::new(Function::NegLog).matrix(returns)).build()?;
    compare("portfolio", &portfolio, &[&[FwLloo], &variants[..]].concat(), 30_000, None)?;

    // Each margin is a·w + μ·label + ξ, for features a of unit length.
    let (samples, features) = (500, gaussian(&mut random, 500, 40).abs());
    let margins = DMatrix::from_fn(samples, 41 + samples, |i, j| match j {
        ..40 => features[(i, j)] / features.row(i).norm(),
        40 => {
            if i % 3 == 0 {
                1.0
            } else {
                -1.0
            }
        }
        _ => f64::from(j == 41 + i),
    });
    let sets = [
        (40, Domain::l2_ball(1.0)),
        (1, Domain::bounds(-5.0, 5.0)),
        (samples, Domain::non_negative_l2_ball(10f64.sqrt())),
    ];
    let discrimination = Problem::builder(Domain::product(sets))
        .term(Term::new(Function::Power(-2.0)).matrix(margins).weight(1.0 / samples as f64))
        .term(Term::linear([vec![0.0; 41], vec![1.0; samples]].concat()));
    compare("distance-weighted discrimination", &discrimination.build()?, &variants, 10_000, None)?;

    let (order, draws) = (16, gaussian(&mut random, 16, 48));
    let costs = pack_symmetric(&(&draws * draws.transpose() / 48.0));
    let covariance = Problem::builder(Domain::oracle(EntrywiseBall((order as f64).sqrt())))
        .term(Term::neg_log_det(0..costs.len()))
        .term(Term::linear(costs))
        .start(pack_symmetric(&(DMatrix::identity(order, order) / order as f64)));
    compare("inverse covariance", &covariance.build()?, &variants[..5], 5000, None)?;

    let blur = gaussian(&mut random, 300, 500).abs();
    let counts = &blur * DVector::from_fn(500, |i, _| f64::from(i % 50 == 0))
        + 0.1 * gaussian(&mut random, 300, 1).column(0);
    let divergence = Problem::builder(Domain::simplex_at_most(9.0))
        .term(Term::new(Function::Kl).matrix(blur).target(counts));
    compare("kl recovery", &divergence.build()?, &variants, 10_000, None)
}
