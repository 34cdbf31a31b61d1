//! Iterative refinement (Wilkinson 1963): the same form in the change from a point, whose residuals the host takes in `f64`.
//!
//! A device's rounding is then relative to that change, so steps in `f32` gain their digits anew.

use crate::backend::Product;
use crate::backend::cpu::{dot, multiply_add, product};
use crate::method::{Access, Description, Family, Form, GapScale, Point};
use crate::problem::{Kind, Kink, Problem, Sum, Target, Values};

pub(in crate::solve) struct Refinement {
    pub form: Form,
    origin: Point,
    /// The bounds and the kinks of the variables, as they were.
    landmarks: Vec<Values>,
}

fn less(values: &Values, origin: &[f64]) -> Values {
    Values::compact(origin.iter().enumerate().map(|(i, origin)| values.at(i) - origin).collect())
}

/// Makes a sum one of the change from x.
fn shift(sum: &mut Sum, x: &[f64]) {
    let image = sum.matrix.as_ref().map(|matrix| product(matrix, Product::Plain, x));
    sum.target = less(&sum.target, image.as_deref().unwrap_or(x));
}

impl Refinement {
    /// Whether the method starts well from any point, and a shift changes nothing but the problem's numbers.
    pub fn applies_to(method: &Description, problem: &Problem) -> bool {
        let is_of_residuals = |term: &Kind| match term {
            Kind::Sum(sum) => sum.curve.target() == Target::Offset,
            _ => term.is_quadratic(),
        };
        let may_shift = |(kink, sum): &(Kink, Sum)| match kink {
            Kink::Linear(pieces) => pieces.target == Target::Offset,
            Kink::Groups => sum.matrix.is_some(),
            _ => false,
        };
        (method.family, method.access) == (Family::Plain, Access::Products)
            && problem.is_on_a_box()
            && !problem.is_split()
            && problem.terms.iter().all(is_of_residuals)
            && problem.nonsmooth.iter().all(may_shift)
    }

    /// `scale` is what the gap is relative to there.
    pub fn new(original: &Form, Point { x, y, .. }: &Point, scale: f64) -> Self {
        let mut form = Form { gap_scale: GapScale::Fixed(scale), ..original.clone() };
        let mut costs = Kind::costs(&form.terms).to_vec(x.len());
        form.offset += dot(&costs, x);
        let mut of_squares = Vec::new();
        // The slopes of what is quadratic join the costs, where they cancel in `f64`.
        for (index, term) in form.terms.iter_mut().enumerate() {
            match term {
                Kind::Linear { coefficients } => *coefficients = 0.0.into(),
                Kind::Quadratic { matrix, weight } => {
                    let slopes = product(matrix, Product::Plain, x);
                    form.offset += 0.5 * *weight * dot(&slopes, &x[..slopes.len()]);
                    costs.iter_mut().zip(slopes).for_each(|(cost, slope)| *cost += *weight * slope);
                }
                Kind::Sum(sum) if sum.curve.is_quadratic() => {
                    shift(sum, x);
                    let residuals = std::mem::replace(&mut sum.target, 0.0.into()).to_vec(sum.len(x.len()));
                    let slopes =
                        Vec::from_iter(residuals.iter().enumerate().map(|(j, own)| -own * sum.weight.at(j)));
                    form.offset -= 0.5 * dot(&slopes, &residuals);
                    match &sum.matrix {
                        Some(matrix) => multiply_add(matrix, Product::Transposed, 1.0, &slopes, &mut costs),
                        None => costs.iter_mut().zip(&slopes).for_each(|(cost, slope)| *cost += slope),
                    }
                    of_squares.push((index, slopes));
                }
                Kind::Sum(sum) => shift(sum, x),
                Kind::Multinomial(_) | Kind::Custom(_) => unreachable!("refinement does not apply"),
            }
        }
        // The multiplier of an equality has no sign to keep, so it is shifted too.
        let of_row = |(row, [lower, upper]): (usize, [f64; 2])| {
            y.get(row).copied().filter(|_| lower == upper).unwrap_or(0.0)
        };
        let y = Vec::from_iter(original.row_bounds().enumerate().map(of_row));
        if let Some(rows) = &mut form.equalities {
            let image = product(&rows.matrix, Product::Plain, x);
            rows.rhs.iter_mut().zip(&image).for_each(|(rhs, own)| *rhs -= own);
            form.ranges
                .iter_mut()
                .flatten()
                .zip(&image)
                .for_each(|(range, own)| *range = range.map(|end| end - own));
            form.sizes.rows = Vec::from_iter(
                image.iter().enumerate().map(|(row, own)| own.abs().max(form.sizes.rows.at(row))),
            )
            .into();
            form.offset +=
                y.iter().zip(&rows.rhs).filter(|own| *own.0 != 0.0).map(|(y, rhs)| y * rhs).sum::<f64>();
            multiply_add(&rows.matrix, Product::Transposed, -1.0, &y, &mut costs);
        }
        form.terms.push(Kind::Linear { coefficients: costs.into() });
        form.composite.iter_mut().for_each(|own| shift(&mut own.1, x));
        let kinks = form.piecewise.iter_mut().map(|own| &mut own.at);
        let moved = |own: &mut Values| std::mem::replace(own, less(own, x));
        let landmarks = kinks.chain([&mut form.lower, &mut form.upper]).map(moved).collect();
        Self { form, origin: Point { x: x.clone(), y, slopes: of_squares }, landmarks }
    }

    /// Slopes on their way back, or forward if the sign is −1. Those of a nonsmooth term come after all the others, of which
    /// this form has one more.
    fn moved(&self, mut slopes: Vec<(usize, Vec<f64>)>, sign: i8) -> Vec<(usize, Vec<f64>)> {
        for (index, own) in &mut slopes {
            let origin =
                self.origin.slopes.iter().filter(|origin| origin.0 == *index).flat_map(|origin| &origin.1);
            own.iter_mut().zip(origin).for_each(|(own, origin)| *own += f64::from(sign) * origin);
            if *index + 1 >= self.form.terms.len() {
                *index = index.wrapping_add_signed(-isize::from(sign));
            }
        }
        slopes
    }
}

impl super::Rewriting for Refinement {
    fn forward(&self, Point { mut x, mut y, slopes }: Point) -> Point {
        x.iter_mut()
            .zip(&self.origin.x)
            .chain(y.iter_mut().zip(&self.origin.y))
            .for_each(|(own, origin)| *own -= origin);
        Point { x, y, slopes: self.moved(slopes, -1) }
    }

    fn back(&self, Point { mut x, mut y, slopes }: Point) -> Point {
        for (i, (x, origin)) in x.iter_mut().zip(&self.origin.x).enumerate() {
            // The device has a bound or a kink only to its own precision.
            let reached =
                self.landmarks.iter().map(|own| own.at(i)).find(|own| (own - origin) as f32 == *x as f32);
            *x = reached.unwrap_or(origin + *x);
        }
        y.iter_mut().zip(&self.origin.y).for_each(|(own, origin)| *own += origin);
        Point { x, y, slopes: self.moved(slopes, 1) }
    }
}
