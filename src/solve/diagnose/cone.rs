//! Moves a direction into a polyhedral cone {z : z and Mz have given signs}, by products alone.

use crate::backend::Product;
use crate::backend::cpu::product;
use crate::geometry::norm;
use crate::halt::Halt;
use crate::method::VECTORS_PER_PASS;
use crate::method::linalg::conjugate::solve_on_the_host;
use crate::problem::Matrix;

/// Whether a number may be negative, and whether it may be positive.
pub(super) type Signs = [bool; 2];

/// A direction that keeps less than this share of its length was not near the cone.
const LEFT_OVER: f64 = 1e-6;
/// What a round leaves of the rows' errors, while the active set is changing and once it has settled.
const ACCURACIES: [f64; 2] = [0.1, 1e-6];

fn breaks([negative, positive]: Signs, value: f64) -> bool {
    value < 0.0 && !negative || value > 0.0 && !positive
}

/// Holds each entry and each row at 0 once it has had a wrong sign, and projects by conjugate gradients. Returns the
/// direction with 1 as its largest entry, if no row is off by more than `exact` of its length within this much work.
pub(super) fn project(
    (matrix, rows): (&Matrix, &[Signs]),
    (mut z, own): (Vec<f64>, &[Signs]),
    exact: f64,
    (work, halt): (f64, &Halt),
) -> Option<Vec<f64>> {
    let (mut is_free, mut weights) = (vec![true; z.len()], vec![0.0; rows.len()]);
    let (squares, first) = (product(matrix, Product::Squared, &vec![1.0; z.len()]), norm(&z));
    let (end, work_per_step) =
        (halt.spent() + work, 2.0 * matrix.reads() + VECTORS_PER_PASS * (z.len() + rows.len()) as f64);
    loop {
        let mut is_settled = true;
        for i in 0..z.len() {
            if is_free[i] && (breaks(own[i], z[i]) || own[i] == [false; 2]) {
                (z[i], is_free[i], is_settled) = (0.0, false, false);
            }
        }
        let (image, largest) =
            (product(matrix, Product::Plain, &z), z.iter().fold(0.0, |most, z| z.abs().max(most)));
        (norm(&z) > LEFT_OVER * first).then_some(())?;
        let is_off =
            |k: &usize| breaks(rows[*k], image[*k]) && image[*k].abs() > exact * largest * squares[*k].sqrt();
        if !(0..rows.len()).any(|k| is_off(&k)) {
            return Some(z.iter().map(|z| z / largest).collect());
        }
        for k in (0..rows.len()).filter(is_off) {
            is_settled &= std::mem::replace(&mut weights[k], squares[k].recip()) > 0.0;
        }
        let steps = Some(((end - halt.spent()) / work_per_step) as usize)
            .filter(|&steps| steps > 0 && !halt.is_due())?;
        let held = |mut values: Vec<f64>| {
            values.iter_mut().zip(&is_free).for_each(|(value, &is_free)| *value *= f64::from(is_free));
            values
        };
        let normal = |v: &[f64]| {
            halt.spend(work_per_step);
            let weighted: Vec<f64> = product(matrix, Product::Plain, v)
                .iter()
                .zip(&weights)
                .map(|(own, weight)| own * weight)
                .collect();
            held(product(matrix, Product::Transposed, &weighted))
        };
        let diagonal = held(product(matrix, Product::SquaredTransposed, &weights));
        halt.spend(work_per_step);
        let step = solve_on_the_host(
            normal,
            &diagonal,
            normal(&z),
            (ACCURACIES[usize::from(is_settled)], steps),
            halt,
        );
        z.iter_mut().zip(step).for_each(|(z, step)| *z -= step);
    }
}
