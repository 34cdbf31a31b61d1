use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::reference::{barrier, derivatives, element};
use super::{assert_close, on_every_backend, random, uniform};
use crate::backend::kernels::ALL;
use crate::backend::{Backend, Call, Kernel, Operand, Pending};
use crate::problem::Curve;

pub(super) const CURVES: [(Curve, f64); 13] = [
    (Curve::Root, 0.5),
    (Curve::Square, 0.0),
    (Curve::NegLog, 0.0),
    (Curve::Entropy, 0.0),
    (Curve::Kl, 0.0),
    (Curve::Poisson, 0.0),
    (Curve::Logistic, 0.0),
    (Curve::Exp, 0.0),
    (Curve::LogPoisson, -0.5),
    (Curve::Power, 1.5),
    (Curve::Power, 3.0),
    (Curve::InversePower, -2.0),
    (Curve::Huber, 0.75),
];

/// One pass over a kernel's arguments.
#[derive(Clone, Copy)]
struct Case {
    kernel: &'static Kernel,
    curve: (Curve, f64),
    /// Picks among the values that switch a kernel's branches.
    variant: usize,
    round: usize,
    len: usize,
}

impl Case {
    fn scalar(&self, name: &str) -> f64 {
        match name {
            "keep" => (self.variant % 2) as f64,
            "sign" => [1.0, -1.0][self.variant % 2],
            "power" => [1.0, 2.0, 1.5, 0.0, 3.5, 2.0, 0.0][self.round],
            "entropy" => f64::from(self.round == 5),
            "a0" => 1.0,
            "a1" | "b" => 0.25,
            "a2" | "floor" | "mu" => 0.125,
            "a3" => 0.0,
            _ => 0.5,
        }
    }

    /// Values in the range that the kernel expects for an argument of this name.
    fn vector(&self, name: &str, random: &mut ChaCha8Rng) -> Vec<f64> {
        let mut sometimes = |special: f64, low, high| {
            let values = uniform(random, self.len, low, high);
            values.into_iter().map(|value| if random.random_bool(0.3) { special } else { value }).collect()
        };
        let finite = self.kernel.name.starts_with("box") || self.scalar("power") == 0.0;
        match name {
            "bound" if self.scalar("sign") < 0.0 => sometimes(f64::INFINITY, 1.5, 3.0),
            "upper" => sometimes(if finite { 2.0 } else { f64::INFINITY }, 1.5, 3.0),
            "lower" | "bound" => sometimes(if finite { -2.0 } else { f64::NEG_INFINITY }, -3.0, -1.5),
            "dual" | "curvature" | "previous" | "inverse_hessian" | "above" => sometimes(0.0, 0.5, 2.0),
            "below" => sometimes(0.0, -2.0, -0.5),
            "image" | "centre" | "point" => uniform(random, self.len, -3.0, 3.0),
            "parameter" => vec![self.curve.1; self.len],
            "goal" if matches!(self.curve.0, Curve::InversePower | Curve::Root) => {
                uniform(random, self.len, -1.0, 0.0)
            }
            "t" | "goal" => uniform(random, self.len, 1.5, 3.0),
            "label" => sometimes(self.scalar("kind"), 1.0, 2.0),
            "x" if self.kernel.name == "free_key" => uniform(random, self.len, -3.0, 3.0),
            "square" => sometimes(0.0, 0.5, 9.0),
            "weight" | "scale" | "slack" | "y" | "step" | "sum" => uniform(random, self.len, 0.5, 2.0),
            _ => uniform(random, self.len, -1.0, 1.0),
        }
    }

    fn check(&self, backend: &dyn Backend, place: &str) {
        let (kernel, mut random) = (self.kernel, random(self.len as u64));
        let context = format!("{} {:?} on {place}, length {}", kernel.name, self.curve.0, self.len);
        let [scalars, inputs, outputs] = kernel.arguments;
        let scalars: Vec<f64> = scalars.iter().map(|name| self.scalar(name)).collect();
        let mut columns: Vec<Vec<f64>> =
            inputs.iter().chain(outputs).map(|name| self.vector(name, &mut random)).collect();
        // In some variants the last input is a constant, or a scalar on the device.
        let repeated = (inputs.len() > 1 && self.variant > 0).then(|| inputs.len() - 1);
        repeated.into_iter().for_each(|k| columns[k] = vec![columns[k][0]]);
        let mut vectors: Vec<_> = columns.iter().map(|column| backend.vector(column.clone())).collect();
        let (read, written) = vectors.split_at_mut(inputs.len());
        let mut operands: Vec<Operand<'_>> = read.iter().map(Operand::from).collect();
        repeated
            .filter(|_| self.variant == 1)
            .into_iter()
            .for_each(|k| operands[k] = Operand::Constant(columns[k][0]));
        let curve = kernel.takes_curve.then_some(self.curve.0);
        let totals = backend.run(Call {
            kernel,
            curve,
            scalars: &scalars,
            inputs: &operands,
            outputs: written.iter_mut().collect(),
        });
        let results: Vec<_> = written.iter().map(|vector| backend.download(vector)).collect();

        let (mut expected, mut sizes) = ([0.0; 4], [0.0; 4]);
        for i in 0..self.len {
            let arguments: Vec<f64> = scalars
                .iter()
                .copied()
                .chain(columns.iter().map(|column| column[i % column.len()]))
                .collect();
            let reference = element(kernel.name, self.curve.0, &arguments);
            assert_eq!(reference.len(), outputs.len() + kernel.folds.len(), "{context}");
            for (result, &value) in results.iter().zip(&reference) {
                assert_close(
                    backend,
                    result[i],
                    value,
                    1.0 + value.abs(),
                    &format_args!("{context}, entry {i}"),
                );
            }
            for (k, (fold, share)) in kernel.folds.iter().zip(&reference[outputs.len()..]).enumerate() {
                (expected[k], sizes[k]) =
                    (fold.apply(expected[k], *share), fold.apply(sizes[k], 1.0 + share.abs()));
            }
        }
        if !kernel.folds.is_empty() {
            let actual = Pending::<4> { backend, totals }.get();
            (0..kernel.folds.len()).for_each(|k| {
                assert_close(backend, actual[k], expected[k], sizes[k], &format_args!("{context}, total {k}"))
            });
        }
    }
}

#[test]
fn every_kernel_matches_its_reference_at_awkward_sizes() {
    on_every_backend(|backend, place| {
        for &kernel in ALL {
            for &curve in &CURVES[..if kernel.takes_curve { CURVES.len() } else { 1 }] {
                // Each variant is another shader to compile, and those of the curves are large.
                let variants = if kernel.takes_curve && curve.0 != Curve::Square { 1 } else { 3 };
                for (k, len) in [1, 3, 257, 1000, 1001, 16_389, 33_001].into_iter().enumerate() {
                    Case { kernel, curve, variant: k % variants, round: k, len }.check(backend, place);
                }
            }
        }
    });
}

#[test]
fn reductions_over_a_million_entries_lose_no_trip_and_no_digits() {
    let len = 1_200_003;
    super::on_backends(
        crate::backend::gpu::Limits { chunk: 500_000, groups: 5, subgroups: false },
        |backend, place| {
            let [sum, largest] = backend.inner(&backend.copy_of(len, 0.5), -3.0).get();
            assert_eq!((sum, largest), (-1.5 * len as f64, 1.5), "{place}");
        },
    );
}

/// φ′ at each argument, for a weight of 1.
fn slopes(backend: &dyn Backend, curve: Curve, arguments: &[f64]) -> Vec<f64> {
    let mut slopes = backend.zeros(arguments.len());
    backend.evaluate(curve, 0.0, &backend.vector(arguments.to_vec()), 1.0, 1.0, 0.0, 0.0, &mut slopes);
    backend.take_vec(slopes)
}

#[test]
fn log_and_exp_are_within_four_ulps() {
    on_every_backend(|backend, place| {
        let range = if backend.traits().is_single() { 60.0 } else { 640.0 };
        let exponents =
            [uniform(&mut random(1), 20_000, -range, range), uniform(&mut random(2), 20_000, -1e-3, 1e-3)]
                .concat();
        let narrow = |value: f64| if backend.traits().is_single() { f64::from(value as f32) } else { value };
        let powers: Vec<f64> = exponents.iter().map(|x| narrow(x.exp())).collect();
        let exps = slopes(backend, Curve::Exp, &exponents).into_iter().zip(exponents.iter().map(|x| x.exp()));
        let logs = slopes(backend, Curve::Kl, &powers).into_iter().zip(powers.iter().map(|x| x.ln()));
        for (actual, expected) in exps.chain(logs) {
            assert!(
                (actual - expected).abs() <= 4.0 * backend.traits().epsilon * expected.abs(),
                "{place}: {actual} should be {expected}"
            );
        }
    });
}

#[test]
fn divergences_of_tiny_steps_keep_their_digits() {
    on_every_backend(|backend, place| {
        for (curve, p) in CURVES {
            let (t, step) = (backend.vector(vec![1.25]), 2f64.powi(-30));
            let [actual, ..] = backend
                .divergence(curve, step, 0.0, 0.0, 0.0, &t, 0.75, 1.0, p, &backend.vector(vec![1.0]))
                .get();
            let expected = 0.5 * step * step * derivatives(curve, 1.25, 0.75, p)[2];
            assert!(
                (actual / expected - 1.0).abs() < 1e-5,
                "{curve:?} on {place}: {actual} should be {expected}"
            );
        }
    });
}

#[test]
fn leaving_a_functions_domain_is_reported() {
    on_every_backend(|backend, place| {
        for (curve, p) in CURVES.into_iter().filter(|(curve, _)| curve.edge().is_some()) {
            let (inside, y) = (
                backend.vector(vec![1.0, 2.0, 3.0]),
                if matches!(curve, Curve::InversePower | Curve::Root) { 0.0 } else { 1.0 },
            );
            let trials = backend.divergence(curve, 2.0, 1.0, 0.5, 0.0, &inside, y, 1.0, p, -1.0).get();
            assert_eq!(trials.map(f64::is_finite), [false, false, true, true], "{curve:?} on {place}");
            let [outside, weight] =
                [vec![-1.0, -2.0, 3.0], vec![1.0, 0.0, 1.0]].map(|values| backend.vector(values));
            assert_eq!(
                backend.evaluate(curve, 0.0, &outside, y, &weight, p, 0.0, &mut backend.zeros(3)).get()[1],
                1.0,
                "{curve:?} on {place}"
            );
        }
    });
}

/// Checks two derivatives by central differences at t, and returns the third.
fn check_derivatives(at: impl Fn(f64) -> [f64; 3], t: f64, name: &dyn std::fmt::Debug) -> f64 {
    let difference = |order: usize| (at(t + 1e-5)[order] - at(t - 1e-5)[order]) / 2e-5;
    for order in 0..2 {
        assert!(
            (difference(order) - at(t)[order + 1]).abs() < 1e-6 * (1.0 + difference(order).abs()),
            "{name:?} at {t}, order {order}"
        );
    }
    difference(2)
}

#[test]
fn terms_agree_with_finite_differences_and_are_as_self_concordant_as_they_say() {
    for (curve, p) in CURVES {
        let mut tightest = 0.0f64;
        for t in [0.9, 1.1, 1.9, 4.0, 12.0] {
            let at = |t| derivatives(curve, t, 0.75, p);
            let third = check_derivatives(at, t, &curve);
            if let Some((m, nu)) = curve.self_concordance(0.75, p) {
                let bound = m * at(t)[2].powf(nu / 2.0);
                assert!(third.abs() <= bound * (1.0 + 1e-6), "{curve:?} at {t}");
                tightest = tightest.max(if m > 0.0 { third.abs() / bound } else { 1.0 });
            }
        }
        assert!(tightest > 0.99 || curve.self_concordance(0.75, p).is_none(), "{curve:?} overstates its M");
    }
}

#[test]
fn separable_barriers_agree_with_finite_differences_and_are_as_self_concordant_as_they_say() {
    use crate::Kernel::{Arcsine, Burg, EntropyBarrier, Gibbs, InversePower, Mixture, Tsallis};
    for kernel in [
        Gibbs,
        Tsallis(1.4),
        Mixture(0.8),
        Burg,
        EntropyBarrier,
        InversePower(0.5),
        InversePower(6.0),
        Arcsine,
    ] {
        let separable = kernel.separable(0.0);
        let (m, nu) = separable.self_concordance();
        for x in (1..40).map(|k| -1.0 + 0.125 * f64::from(k)) {
            let at = |x| barrier(separable.power, separable.entropy, x, -1.0, 4.0);
            assert!(
                check_derivatives(at, x, &kernel).abs() <= m * at(x)[2].powf(nu / 2.0) * (1.0 + 1e-6),
                "{kernel:?} at {x}"
            );
        }
    }
}
