use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Scaling, combination, dot, norm, scaled};
use crate::problem::{Cone, Shape};

fn noise(random: &mut ChaCha8Rng, len: usize) -> Vec<f64> {
    (0..len).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// Each cone, many times, with two points inside it and a direction.
fn for_each_sample(check: impl Fn(&Cone, &[f64], &[f64], &[f64])) {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let cones = [
        (Cone::SecondOrder, 5),
        (Cone::Semidefinite { order: 4 }, 10),
        (Cone::Exponential, 3),
        (Cone::Power { alpha: 0.3 }, 3),
        (Cone::OperatorNorm { rows: 2, cols: 3 }, 7),
        (Cone::OperatorNorm { rows: 4, cols: 2 }, 9),
    ];
    for (cone, len) in cones.iter().cycle().take(100) {
        let mut inside = || {
            let point = noise(&mut random, *len);
            combination(1.0, &point, cone.shortfall(&point).max(0.0) + 0.3, &cone.centre(*len))
        };
        check(cone, &inside(), &inside(), &noise(&mut random, *len));
    }
}

#[track_caller]
fn assert_near(a: &[f64], b: &[f64], cone: &Cone) {
    assert!(norm(&combination(1.0, a, -1.0, b)) <= 1e-6 * (1.0 + norm(b)), "{cone:?}: {a:?} should be {b:?}");
}

#[test]
fn barriers_agree_with_finite_differences_and_are_self_concordant() {
    for_each_sample(|cone, x, _, d| {
        let [behind, here, ahead] =
            [-1e-5, 0.0, 1e-5].map(|step| cone.barrier(&combination(1.0, x, step, d)).unwrap());
        assert_near(&[(ahead.value - behind.value) / 2e-5], &[dot(&here.gradient, d)], cone);
        assert_near(&combination(5e4, &ahead.gradient, -5e4, &behind.gradient), &here.hessian.apply(d), cone);
        assert_near(&here.hessian.solve(&here.hessian.apply(d)), d, cone);
        assert_near(&[-dot(&here.gradient, x)], &[cone.degree()], cone);
        let [before, curvature, after] = [behind, here, ahead].map(|local| dot(d, &local.hessian.apply(d)));
        assert!(((after - before) / 2e-5).abs() <= 2.0 * curvature.powf(1.5) * (1.0 + 1e-6), "{cone:?}");
    });
}

#[test]
fn the_rate_is_that_of_the_step_to_the_boundary() {
    for_each_sample(|cone, x, _, d| {
        let (d, inside) =
            (scaled(20.0, d), |d: &[f64], step| cone.barrier(&combination(1.0, x, step, d)).is_some());
        match cone.rate(x, &d) {
            0.0 => assert!(inside(&d, 2.0), "{cone:?}"),
            rate => assert!(inside(&d, 0.999 / rate) && !inside(&d, 1.01 / rate), "{cone:?}"),
        }
    });
}

#[test]
fn the_dual_cone_holds_the_negated_gradients_and_pairs_with_the_cone() {
    for_each_sample(|cone, x, other, d| {
        assert!(cone.dual_shortfall(&scaled(-1.0, &cone.barrier(x).unwrap().gradient)) <= 0.0, "{cone:?}");
        assert!(
            dot(other, &combination(1.0, d, cone.dual_shortfall(d), &cone.centre(d.len()))) >= 0.0,
            "{cone:?}"
        );
    });
}

#[test]
fn a_scaling_maps_x_to_s_and_predicts_the_product_of_a_radial_step() {
    for_each_sample(|cone, x, other, _| {
        let s = scaled(-1.0, &cone.barrier(if cone.is_symmetric() { other } else { x }).unwrap().gradient);
        let (scaling, metric) = Scaling::new(cone, x, &s).unwrap();
        assert_near(&metric.apply(x), &s, cone);
        assert_near(&scaling.rhs(1.0, 0.0, x, x), &scaled(-1.0, &cone.barrier(x).unwrap().gradient), cone);
        let rhs = scaling.rhs(0.0, 1.0, &scaled(-0.25, x), &scaled(-0.75, &s));
        assert!(norm(&combination(1.0, &rhs, 0.1875, &s)) < 1e-3 * norm(&s), "{cone:?}");
    });
}

#[test]
fn a_vertex_is_in_its_set_and_beats_every_other_point_of_it() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let shapes = [
        Shape::Box { lower: (-1.0).into(), upper: 0.5.into() },
        Shape::Simplex { total: 2.0, at_most: true },
        Shape::Simplices { sizes: vec![2, 4], totals: 1.0.into() },
        Shape::L1Ball { radius: 2.0 },
        Shape::L2Ball { radius: 2.0, non_negative: false },
        Shape::L2Ball { radius: 2.0, non_negative: true },
        Shape::KSparse { k: 2, radius: 0.5 },
        Shape::Spectraplex { order: 3, trace: 2.0 },
        Shape::NuclearBall { rows: 2, cols: 3, radius: 2.0 },
        Shape::NuclearBall { rows: 3, cols: 2, radius: 2.0 },
    ];
    for shape in shapes.iter().cycle().take(100) {
        let gradient = noise(&mut random, 6);
        let settled = |mut x: Vec<f64>| {
            shape.settle(&mut x);
            x
        };
        for point in [shape.vertex(&gradient), shape.centre(6)] {
            assert!(norm(&combination(1.0, &settled(point.clone()), -1.0, &point)) < 1e-12, "{shape:?}");
        }
        let vertex = shape.vertex(&gradient);
        for _ in 0..200 {
            let nearby = settled(combination(1.0, &vertex, 0.05, &noise(&mut random, 6)));
            assert!(dot(&gradient, &nearby) >= dot(&gradient, &vertex) - 1e-12, "{shape:?}");
        }
    }
}
