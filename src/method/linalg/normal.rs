//! The Newton system (C·G·Cᵀ + shifts)·d = r, for the diagonal G of the separable part's inverse Hessian.
//!
//! Simplices that keep their own totals take a part of G with them: G becomes G − ggᵀ/Σg on each.
//! Few rows have their Gram matrix formed, on the device if it can, and factorised on the host, and many take conjugate gradients.

use std::cell::OnceCell;

use faer::Mat;

use super::choice::{Conditioning, FLOPS_PER_READ, most_steps};
use super::conjugate::{self, Conjugate};
use super::dense::{Cholesky, add_up_triangle, gram, gram_flops, square};
use super::table::{Shared, Table, is_a_sum};
use crate::backend::cpu::{CACHED, dot, product};
use crate::backend::{Digits, Operator, Product, Vector};
use crate::method::Model;
use crate::method::model::DeviceSimplices;
use crate::method::structure::VECTORS_PER_PASS;
use crate::problem::{Layout, Matrix, Shrinkage};

pub(crate) struct System<'a> {
    model: &'a Model<'a>,
    matrix: Matrix,
    pub operator: Operator,
    /// The simplices that keep their own totals.
    simplices: Option<&'a DeviceSimplices>,
    /// If the variables are a table with a simplex for each line, and the first rows of C sum its columns: their number.
    width: Option<usize>,
    margins: Option<Table>,
    /// The flops of the Gram matrix of all the columns.
    gram_flops: OnceCell<f64>,
}

/// What G has beside its diagonal: for each group of variables, a factor times the outer product of their part of a vector.
pub(crate) struct RankOnes<'a> {
    pub members: &'a Operator,
    pub vector: &'a Vector,
    pub factors: Vector,
}

/// The system at one point.
pub(crate) struct Hessian<'s> {
    system: &'s System<'s>,
    pub diagonal: Vec<f64>,
    shape: Shape<'s>,
}

enum Shape<'s> {
    Gram(Mat<f64>),
    /// G as a table, whose products read a fraction of what those with C do. With its columns'
    /// sums, and the reciprocals of its lines' sums.
    Table {
        table: Operator,
        sums: Vector,
        shares: Vector,
        /// The system's other rows, whole.
        border: Vec<Vec<f64>>,
    },
    /// G as a table, which is all of the system but its diagonal.
    Margins(Matrix),
    /// A G that is known by its products.
    Operator(&'s dyn Fn(&[f64]) -> Vec<f64>),
    Products {
        inverse_hessian: &'s Vector,
        rank_ones: Option<&'s RankOnes<'s>>,
        shares: Option<Vector>,
    },
}

fn width_of_a_table(model: &Model<'_>, matrix: &Matrix) -> Option<usize> {
    let (Layout::Sparse(rows), Some(simplices)) = (matrix.layout(), &model.form.simplices) else {
        return None;
    };
    let (lines, width) = (simplices.totals.len(), simplices.offsets[1]);
    let sums_a_column = |row: usize| is_a_sum(rows, row, [row, width, lines]);
    // Each other row costs a step's products in every iteration.
    let has_few_others = rows
        .rows()
        .checked_sub(width)
        .is_some_and(|others| 8.0 * others as f64 <= Conditioning::Regularised.passes());
    (model.backend.traits().on_host
        && has_few_others
        && simplices.blocks().all(|(block, _)| block.len() == width)
        && (0..width).all(sums_a_column))
    .then_some(width)
}

impl<'a> System<'a> {
    pub fn new(model: &'a Model<'a>, matrix: &Matrix, keeps_simplices: bool) -> Self {
        let has_many = keeps_simplices && model.form.row_counts().0 > 1;
        let is_plain =
            !keeps_simplices && model.form.shrinkage.is_none() && matrix.ncols() == model.form.variables;
        let margins = (is_plain && model.backend.traits().on_host).then(|| Table::of(matrix)).flatten();
        Self {
            model,
            matrix: matrix.clone(),
            operator: model.backend.operator(matrix),
            simplices: model.simplices.as_ref().filter(|_| keeps_simplices),
            width: has_many.then(|| width_of_a_table(model, matrix)).flatten(),

            gram_flops: if has_many || margins.is_some() && matrix.stored() > CACHED {
                f64::INFINITY.into()
            } else {
                OnceCell::new()
            },
            margins,
        }
    }

    /// The diagonal of C·G·Cᵀ.
    pub fn squares(&self, inverse_hessian: &Vector) -> Vec<f64> {
        let (backend, mut squares) = (self.model.backend, self.model.backend.zeros(self.matrix.nrows()));
        backend.multiply_add(&self.operator, Product::Squared, 1.0, inverse_hessian, &mut squares);
        backend.take_vec(squares)
    }

    fn gram_flops(&self) -> f64 {
        *self.gram_flops.get_or_init(|| {
            self.model.total(gram_flops(std::slice::from_ref(&self.matrix), self.matrix.ncols()))
        })
    }

    fn is_direct(&self, inverse_hessian: &Vector) -> bool {
        let (Model { backend, form, .. }, order) = (self.model, self.matrix.nrows() as f64);
        let allowed = Conditioning::Regularised.flops(self.model.total(self.matrix.stored() as f64))
            - order.powi(3) / 3.0;
        let moving = || {
            self.model.total(
                backend
                    .download(inverse_hessian)
                    .iter()
                    .filter(|&&inverse_hessian| inverse_hessian > 0.0)
                    .count() as f64,
            )
        };
        let flops = self.gram_flops();
        allowed > 0.0 && (flops <= allowed || flops * moving() / form.all_variables() as f64 <= allowed)
    }

    /// For a G that is not diagonal, with an estimate of its diagonal.
    pub fn by_products<'s>(
        &'s self,
        diagonal: &Vector,
        apply: &'s dyn Fn(&[f64]) -> Vec<f64>,
    ) -> Hessian<'s> {
        Hessian { system: self, diagonal: self.squares(diagonal), shape: Shape::Operator(apply) }
    }

    /// `image` is Cx, which is C·G·1 up to a factor wherever simplices keep their totals.
    pub fn at<'s>(
        &'s self,
        (inverse_hessian, rank_ones): (&'s Vector, Option<&'s RankOnes<'s>>),
        image: &[f64],
    ) -> Hessian<'s> {
        let (backend, order) = (self.model.backend, self.matrix.nrows());
        let shares = self.simplices.map(|simplices| {
            let mut sums = backend.zeros(simplices.totals.len());
            backend.segment_dot(&simplices.partition, inverse_hessian, None, &mut sums);
            backend.invert(0.0, &mut sums);
            sums
        });
        let (diagonal, shape) = match shares {
            _ if self.is_direct(inverse_hessian) => {
                let mut gram =
                    self.gram(inverse_hessian, shares.map(|share| (backend.download(&share)[0], image)));
                rank_ones.into_iter().for_each(|own| gram += self.gram_of_groups(own));
                ((0..order).map(|row| gram[(row, row)]).collect(), Shape::Gram(gram))
            }
            Some(shares) if self.width.is_some() => {
                let width = self.matrix.ncols() / shares.len();
                let table =
                    Matrix::from_shared(shares.len(), width, Shared(backend.download(inverse_hessian)))
                        .expect("it is a table");
                let row = |row: usize| {
                    let (unit, mut own) = (
                        backend.vector((0..order).map(|k| f64::from(k == row)).collect()),
                        backend.zeros(order),
                    );
                    self.add_product(
                        (inverse_hessian, Some(&shares), None),
                        &unit,
                        (&mut self.model.zeros(), &mut self.model.rows().simplices),
                        &mut own,
                    );
                    self.model.spend_passes(2.0);
                    backend.take_vec(own)
                };
                let border: Vec<Vec<f64>> = (width..order).map(row).collect();
                let mut sums = product(&table, Product::Transposed, &vec![1.0; shares.len()]);
                let diagonal = sums
                    .iter()
                    .copied()
                    .chain((width..).zip(&border).map(|(row, own)| own[row].max(0.0)))
                    .collect();
                sums.resize(order, 0.0);
                (
                    diagonal,
                    Shape::Table {
                        table: backend.operator(&table),
                        sums: backend.vector(sums),
                        shares,
                        border,
                    },
                )
            }
            None if let Some(margins) = &self.margins => {
                let (table, mut sums) = (margins.filled(backend.download(inverse_hessian)), vec![0.0; order]);
                margins.add_across(&table, &vec![1.0; order], &mut sums);
                (sums, Shape::Margins(table))
            }
            shares => (self.squares(inverse_hessian), Shape::Products { inverse_hessian, rank_ones, shares }),
        };
        Hessian { system: self, diagonal, shape }
    }

    /// out ← out + C·G·Cᵀ·v by products, with room for a number for each variable and for each simplex.
    fn add_product(
        &self,
        (weights, shares, rank_ones): (&Vector, Option<&Vector>, Option<&RankOnes<'_>>),
        v: &Vector,
        (long, means): (&mut Vector, &mut Vector),
        out: &mut Vector,
    ) {
        let backend = self.model.backend;
        backend.multiply(&self.operator, Product::Transposed, v, long);
        if let Some((simplices, shares)) = self.simplices.zip(shares) {
            backend.segment_dot(&simplices.partition, weights, Some(long), means);
            backend.scale(shares, means);
            simplices.with_spread(backend, means, |mean| _ = backend.combine(-1.0, 1.0, mean, long));
        }
        let along = rank_ones.map(|RankOnes { members, vector, factors }| {
            let (mut terms, mut sums) = (self.model.zeros(), backend.zeros(factors.len()));
            backend.add_product(*vector, &*long, &mut terms);
            backend.multiply(members, Product::Plain, &terms, &mut sums);
            backend.scale(factors, &mut sums);
            backend.multiply(members, Product::Transposed, &sums, &mut terms);
            (terms, *vector)
        });
        backend.scale(weights, long);
        along.into_iter().for_each(|(amounts, vector)| _ = backend.add_product(&amounts, vector, long));
        backend.multiply_add(&self.operator, Product::Plain, 1.0, long, out);
    }

    /// The host's Gram matrix, which leaves out the columns that cannot move if they are many.
    fn host_gram(&self, inverse_hessian: &[f64]) -> Mat<f64> {
        let share =
            inverse_hessian.iter().filter(|&&own| own > 0.0).count() as f64 / inverse_hessian.len() as f64;
        self.model.halt.spend(self.gram_flops() * if share > 0.5 { 1.0 } else { share } / FLOPS_PER_READ);
        if share > 0.5 {
            return gram(std::slice::from_ref(&self.matrix), inverse_hessian, self.model.halt);
        }
        let (moving, inverse_hessians): (Vec<usize>, Vec<f64>) =
            inverse_hessian.iter().copied().enumerate().filter(|entry| entry.1 > 0.0).unzip();
        gram(
            &[self.matrix.select_columns(&moving, &vec![1.0; moving.len()])],
            &inverse_hessians,
            self.model.halt,
        )
    }

    fn gram_of_groups(&self, RankOnes { vector, factors, .. }: &RankOnes<'_>) -> Mat<f64> {
        let Model { backend, form, halt, .. } = self.model;
        let (vector, factors, order) =
            (backend.download(vector), backend.download(factors), self.matrix.nrows());
        let groups = form.shrinkage.iter().filter_map(Shrinkage::groups).flat_map(|groups| groups.iter());
        let (mut columns, mut weights) = (Vec::new(), Vec::new());
        for ((members, _), &factor) in groups.zip(factors.iter()).filter(|own| *own.1 > 0.0) {
            columns.extend(members.map(|i| (i, weights.len())));
            weights.push(factor);
        }
        let (indices, entries): (Vec<usize>, Vec<f64>) = columns.iter().map(|&(i, _)| (i, vector[i])).unzip();
        let mut sums = vec![0.0; weights.len() * order];
        self.matrix
            .select_columns(&indices, &entries)
            .for_each_entry(|row, k, entry| sums[columns[k].1 * order + row] += entry);
        gram(&[Matrix::dense(weights.len(), order, sums).transposed()], &weights, halt)
    }

    /// With one simplex, `centring` is 1/Σg and Cx.
    fn gram(&self, inverse_hessian: &Vector, centring: Option<(f64, &[f64])>) -> Mat<f64> {
        let model = self.model;
        let mut gram = match model.backend.gram(&self.operator, inverse_hessian, Digits::All) {
            Some(entries) => square(&entries),
            None => self.host_gram(&model.backend.download(inverse_hessian)[..self.matrix.ncols()]),
        };
        add_up_triangle(&mut gram, |parts| model.add_up(parts));
        if let Some(((share, image), simplices)) = centring.zip(model.form.simplices.as_ref()) {
            let factor = (share * simplices.totals[0].powi(2)).recip();
            for j in 0..image.len() {
                // Rounding must not leave a row that is constant on the simplex with less than no curvature.
                let least = 16.0 * model.backend.traits().epsilon * gram[(j, j)];
                (j..image.len()).for_each(|i| gram[(i, j)] -= factor * image[i] * image[j]);
                gram[(j, j)] = gram[(j, j)].max(least);
            }
        }
        gram
    }
}

/// A Hessian with its shifts, for conjugate gradients.
struct Shifted<'s> {
    hessian: &'s Hessian<'s>,
    shifts: Vector,
    /// The reciprocal of the diagonal, or 0 for a row that is left out.
    inverses: Vector,
    long: Vector,
    means: Vector,
}

impl conjugate::System for Shifted<'_> {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        let Self { hessian, shifts, long, means, .. } = self;
        let backend = hessian.system.model.backend;
        backend.scaled_difference(&*shifts, v, 0.0, out);
        match &hessian.shape {
            Shape::Table { table, shares, border, .. } => {
                backend.multiply(table, Product::Plain, v, means);
                backend.scale(shares, means);
                backend.multiply_add(table, Product::Transposed, -1.0, means, out);
                let (v, mut image) = (backend.download(v), backend.to_vec(out));
                let width = v.len() - border.len();
                for (row, own) in (width..).zip(border) {
                    image[row] += dot(own, &v);
                    image[..width].iter_mut().zip(own).for_each(|(image, entry)| *image += entry * v[row]);
                }
                *out = backend.vector(image);
            }
            Shape::Products { inverse_hessian, rank_ones, shares } => hessian.system.add_product(
                (inverse_hessian, shares.as_ref(), *rank_ones),
                v,
                (long, means),
                out,
            ),
            Shape::Margins(table) => {
                let (v, mut image) = (backend.download(v), backend.to_vec(out));
                image
                    .iter_mut()
                    .zip(v.iter().zip(&hessian.diagonal))
                    .for_each(|(image, (v, own))| *image += own * v);
                hessian.system.margins.iter().for_each(|own| own.add_across(table, &v, &mut image));
                *out = backend.vector(image);
            }
            Shape::Operator(apply) => {
                let matrix = &hessian.system.matrix;
                let image = product(
                    matrix,
                    Product::Plain,
                    &apply(&product(matrix, Product::Transposed, &backend.download(v))),
                );
                backend.combine(1.0, 1.0, &backend.vector(image), out);
            }
            Shape::Gram(_) => unreachable!("a Gram matrix is factorised"),
        }
    }

    fn passes(&self) -> f64 {
        if !matches!(self.hessian.shape, Shape::Products { .. }) { 2.0 / VECTORS_PER_PASS } else { 2.0 }
    }

    fn precondition(&mut self, residual: &mut Vector, out: &mut Vector) {
        self.hessian.system.model.backend.scaled_difference(&self.inverses, &*residual, 0.0, out);
    }
}

impl Hessian<'_> {
    /// A row whose shift is infinite is left out. `accuracy` is the share of r that may be left.
    pub fn solve(&self, shifts: &[f64], r: &[f64], accuracy: f64) -> Option<Vec<f64>> {
        let (model, order) = (self.system.model, r.len());
        let (backend, is_in) = (model.backend, |row: usize| shifts[row].is_finite());
        let kept = |value: &dyn Fn(usize) -> f64| {
            (0..order).map(|row| if is_in(row) { value(row) } else { 0.0 }).collect::<Vec<_>>()
        };
        if let Shape::Gram(gram) = &self.shape {
            let entry = |i: usize, j: usize| {
                if i >= j && is_in(i) && is_in(j) {
                    gram[(i, j)] + if i == j { shifts[i] } else { 0.0 }
                } else {
                    0.0
                }
            };
            let (matrix, mut d) = (Mat::from_fn(order, order, entry), kept(&|row| r[row]));
            model.halt.spend((order as f64).powi(3) / 3.0 / FLOPS_PER_READ);
            match Cholesky::semidefinite(&matrix, model.halt) {
                Some(factor) => factor.solve(&mut d),
                None => d.fill(f64::NAN),
            }
            model.halt.ranks.follow_first(&mut d);
            return d.iter().all(|d| d.is_finite()).then_some(d);
        }
        let inverse = |row: usize| {
            Some((self.diagonal[row] + shifts[row]).recip())
                .filter(|inverse| inverse.is_finite())
                .unwrap_or(0.0)
        };
        let mut system = Shifted {
            hessian: self,
            shifts: backend.vector(kept(&|row| shifts[row])),
            inverses: backend.vector(kept(&inverse)),
            long: backend.zeros(if !matches!(self.shape, Shape::Products { .. }) {
                0
            } else {
                model.form.variables
            }),
            means: model.rows().simplices,
        };
        if let Shape::Table { sums, .. } = &self.shape {
            backend.combine(1.0, 1.0, sums, &mut system.shifts);
        }
        let (mut solver, mut d) = (Conjugate::new(model.row_backend, order), backend.zeros(order));
        solver.residual = backend.vector(kept(&|row| r[row]));
        solver.solve(model, &mut system, accuracy, most_steps(backend.traits(), true), &mut d);
        log::trace!("{} steps of conjugate gradients", solver.steps);
        Some(backend.take_vec(d)).filter(|d| d.iter().all(|d| d.is_finite()))
    }
}
