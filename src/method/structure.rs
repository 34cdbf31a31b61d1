//! A problem's structure, from which methods tell whether they fit and what they would cost.

use std::cell::{Cell, OnceCell};

use super::Form;
use super::description::{Access, Family, Obstacle, unless};
use super::linalg::choice::{
    Conditioning, FLOPS_PER_READ, FLOPS_TO_ORDER, SPARSE_PENALTY, WORTH_ORDERING, sparse_flops,
};
use super::linalg::ldlt::MOST_ENTRIES;
use super::linalg::{Direct, flops_by_envelope, flops_by_layers, flops_by_ordering};
use super::primal::Separable;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::halt::Halt;
use crate::problem::{
    Block, Cone, Kind, Kink, Matrix, Multinomial, Problem, READS_PER_SPARSE_ENTRY, Shape, Sum,
};

/// The vectors that an iteration reads for each pass over the matrices.
pub(crate) const VECTORS_PER_PASS: f64 = 10.0;
/// An interior-point method takes about this many iterations on any problem.
const NEWTON_ITERATIONS: f64 = 20.0;
/// The passes of one of them beside its factorisation. Sparse rows and kinks take more, as their solves are refined.
pub(super) const NEWTON_PASSES: f64 = 10.0;
/// The numbers that are read in about a tenth of a second.
pub(crate) const BLINK: f64 = 4e8;
const SHORT_PASS: f64 = 5e4;
/// What an iteration spends on a semidefinite cone, as a multiple of the cube of its order.
const FLOPS_OF_A_SPECTRUM: f64 = 100.0;
/// How many times longer an epigraph takes.
const LIFTED: f64 = 10.0;

/// A search in layers takes this long for each entry, and an ordering for each entry of a clique.
const READS_TO_LAYER: f64 = 200.0;

#[derive(Clone, Copy)]
pub(crate) enum Evidence {
    Envelope,
    Layers,
    Ordering,
}

pub(crate) struct Structure<'a> {
    /// The canonical problem's dual where that has no kinks, and else that problem; then that problem in any case.
    pub problem: &'a Problem,
    pub primal: &'a Problem,
    pub convex: bool,
    pub tolerance: f64,
    /// Whether it is one of many that are solved in a row, so that even a moment counts.
    pub is_repeated: bool,
    /// Whether the methods would run on a GPU.
    pub prefers_device: bool,
    /// The form that a barrier method would get, which is made only if it is asked for.
    pub barrier_form: &'a dyn Fn() -> &'a Form,
    pub halt: &'a Halt,
    /// The time of a sparse factorisation in dense flops, once it has been needed, and what told it.
    pub fill: Cell<Option<(f64, Evidence)>>,
    pub condition: OnceCell<f64>,
}

impl Structure<'_> {
    pub fn is_split(&self) -> bool {
        self.problem.is_split()
    }

    pub fn variables(&self) -> usize {
        self.problem.all_variables()
    }

    pub fn any_shape(&self, test: impl Fn(&Shape) -> bool) -> bool {
        self.problem.blocks.iter().any(|block| test(&block.shape))
    }

    pub fn has_cones(&self) -> bool {
        self.any_shape(Shape::is_conic)
    }

    /// Whether the objective's Hessian is more than a diagonal.
    pub fn is_coupled(&self) -> bool {
        self.problem.terms.iter().any(Kind::is_coupled) || self.kinks_matrices().next().is_some()
    }

    /// The number of simplices, if the domain is nothing else to the device.
    pub fn simplices(&self) -> Option<usize> {
        Some(self.problem.plain_shape()?.budgets(1)?.totals.len())
    }

    /// The same beside rows of any kind.
    pub fn budgets(&self) -> Option<usize> {
        Some(self.problem.budgeted_shape()?.budgets(1)?.totals.len())
    }

    pub fn is_linear(&self) -> bool {
        self.problem.terms.iter().all(|term| matches!(term, Kind::Linear { .. }))
    }

    pub fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        let rows = self.problem.constraints.iter().map(|rows| &rows.matrix);

        self.problem.terms.iter().filter_map(Kind::matrix).chain(self.kinks_matrices()).chain(rows)
    }

    /// The work of one product with every matrix, on all ranks, with the vectors beside them.
    pub fn pass(&self) -> f64 {
        self.per_pass(Matrix::reads) + self.problem.terms.iter().map(Kind::opaque_reads).sum::<f64>()
    }

    /// The same for a method that reads a rule's entries as if they were stored. It reads few of an implicit one's.
    pub fn pass_over_entries(&self) -> f64 {
        let more = |matrix: &Matrix| match matrix.rule().is_some() && !matrix.is_implicit() {
            true => (READS_PER_SPARSE_ENTRY * matrix.stored()) as f64 - matrix.reads(),
            false => 0.0,
        };
        self.pass() + self.matrices().map(more).sum::<f64>().max(0.0)
    }

    /// The multiply-adds of the rules in a pass.
    pub fn arithmetic(&self) -> f64 {
        self.matrices().filter_map(Matrix::rule).map(|rule| rule.work()[1]).sum()
    }

    fn multinomials(&self) -> impl Iterator<Item = &Multinomial> {
        self.problem.terms.iter().filter_map(Kind::as_multinomial)
    }

    /// The same for the problem itself, and not its dual.
    pub fn of_the_primal(&self) -> Self {
        Self { problem: self.primal, fill: Cell::default(), condition: OnceCell::new(), ..*self }
    }

    /// Whether a term's Hessian is known only by its products.
    pub fn is_opaque(&self) -> bool {
        self.problem.terms.iter().any(Kind::is_opaque)
    }

    /// Whether it has groups or roots of its variables.
    pub fn has_shrinkage(&self) -> bool {
        self.problem
            .nonsmooth
            .iter()
            .any(|(kink, sum)| sum.matrix.is_none() && matches!(kink, Kink::Groups | Kink::Root(_)))
    }

    /// The numbers that it reads.
    pub fn numbers(&self) -> f64 {
        self.per_pass(|matrix| matrix.rule().map_or(matrix.stored() as f64, |rule| rule.work()[0]))
            + self.multinomials().map(|own| own.features.stored() as f64).sum::<f64>()
    }

    fn per_pass(&self, count: fn(&Matrix) -> f64) -> f64 {
        let for_each_variable = self.matrices().map(|matrix| count(matrix) / matrix.ncols() as f64);
        (for_each_variable.sum::<f64>() + VECTORS_PER_PASS) * self.variables() as f64
    }

    /// A lower bound on the condition number of a Hessian that is a sparse Q, squares of short rows and separable squares: its mean diagonal
    /// entry over its Rayleigh quotient at the vector of ones. That is large on a mesh, and taken as 1 for any other.
    pub fn condition(&self) -> f64 {
        *self.condition.get_or_init(|| self.least_condition())
    }

    fn least_condition(&self) -> f64 {
        let (mut trace, mut total) = (0.0, 0.0);
        for term in &self.problem.terms {
            let (diagonal, others) = match term {
                Kind::Quadratic { matrix, weight } if matrix.is_sparse() => {
                    let mut sums = [0.0; 2];
                    matrix.for_each_entry(|row, col, value| sums[usize::from(row != col)] += weight * value);
                    sums.into()
                }
                Kind::Sum(Sum { curve, matrix: Some(matrix), weight, .. })
                    if curve.is_quadratic()
                        && !matrix.is_dense()
                        && matrix.stored() <= 4 * matrix.nrows().max(matrix.ncols())
                        && !self.is_split() =>
                {
                    let sums = |kind: Product| {
                        product(matrix, kind, &vec![1.0; matrix.ncols()]).into_iter().enumerate()
                    };
                    let diagonal: f64 = sums(Product::Squared).map(|(j, own)| weight.at(j) * own).sum();
                    (
                        diagonal,
                        sums(Product::Plain).map(|(j, own)| weight.at(j) * own * own).sum::<f64>() - diagonal,
                    )
                }
                _ if term.is_coupled() => return 1.0,
                _ => (term.as_sum().map_or(0.0, |sum| sum.weight.sum(self.problem.variables)), 0.0),
            };
            (trace, total) = (trace + diagonal, total + diagonal + others);
        }
        (trace / total.abs()).max(1.0)
    }

    /// How many times longer an accelerated gradient method takes for that. Far from the answer its error falls as 1/k²,
    /// whatever the condition number.
    pub fn slowdown(&self) -> f64 {
        self.condition().sqrt().min(0.01 / self.tolerance.sqrt()).max(1.0)
    }

    /// The digits that the tolerance asks for.
    pub fn digits(&self) -> f64 {
        (-self.tolerance.log10()).max(1.0)
    }

    /// The rows of a method of the plain family, to which the simplices of a product of sets are rows too.
    pub fn plain_rows(&self) -> usize {
        let budgets = self.problem.blocks.iter().filter_map(|block| block.shape.budgets(1));
        self.problem.rows() + budgets.map(|own| own.totals.len()).sum::<usize>()
    }

    /// Whether it has rows, or kinks of Bx, which weigh on a Newton system and on `pdhg` as rows do.
    pub fn has_rows(&self) -> bool {
        self.problem.rows() > 0 || self.kinks_matrices().next().is_some()
    }

    fn kinks_matrices(&self) -> impl Iterator<Item = &Matrix> {
        self.problem.nonsmooth.iter().filter_map(|term| term.1.matrix.as_ref())
    }

    fn has_sparse_rows(&self) -> bool {
        self.problem.constraints.iter().any(|rows| !rows.matrix.is_dense())
    }

    /// The work of an interior-point solve, on all the variables or on a smooth working set of so many.
    pub fn newton_work(&self, working: Option<usize>) -> f64 {
        if working.is_none() && self.problem.is_implicit() {
            return f64::INFINITY;
        }
        let pass = self.pass_over_entries()
            * working.map_or(1.0, |working| working as f64 / self.variables() as f64);
        let has_rows = self.has_rows();
        let conditioning = Conditioning::of_a_barrier(self.is_coupled(), has_rows, !self.has_sparse_rows());
        // A curved set takes no conjugate gradients.
        let iterative = if conditioning.is_reliable() && !self.has_cones() {
            conditioning.passes() * pass
        } else {
            f64::INFINITY
        };
        let has_kinks = working.is_none() && !self.problem.nonsmooth.is_empty();
        let is_refined = has_kinks || has_rows && !self.is_dense();
        let passes = NEWTON_PASSES * if is_refined { SPARSE_PENALTY } else { 1.0 };
        let (around, direct) = (passes * pass, self.factorisation(working, passes * self.pass()));
        let is_formed =
            self.problem.terms.iter().all(|term| !term.is_opaque() || term.has_a_formed_hessian());
        let by_products = if !is_formed { working.unwrap_or(self.variables()) as f64 * pass } else { 0.0 };
        // Cones and halves take variables and rows of their own.
        let is_lifted =
            self.problem.nonsmooth.iter().any(|term| !self.convex || !matches!(term.0, Kink::Linear(_)));
        NEWTON_ITERATIONS
            * ((direct + by_products).min(iterative) + around)
            * if is_lifted && working.is_none() { LIFTED } else { 1.0 }
    }

    /// Whether most of the entries are in dense matrices.
    fn is_dense(&self) -> bool {
        let entries = |dense: bool| {
            self.matrices().filter(|matrix| matrix.is_sparse() != dense).map(Matrix::stored).sum::<usize>()
        };
        entries(true) > entries(false)
    }

    /// The work to form and factorise a Newton system. Its fill is looked into only if it could be more than `slight`.
    fn factorisation(&self, working: Option<usize>, slight: f64) -> f64 {
        let n = working.unwrap_or(self.variables());
        let of_sets = if self.any_shape(Shape::is_curved) { n } else { 0 };
        let of_simplices = if self.problem.rows() > 0 { self.plain_rows() - self.problem.rows() } else { 0 };
        let rows = self.matrices().map(Matrix::nrows).sum::<usize>() + of_sets + of_simplices;
        let (short, long) = (n.min(rows) as f64, n.max(rows) as f64);
        let cube = short.powi(3) / 3.0 / FLOPS_PER_READ;
        // Beside any other curvature of its variables, a cone's Hessian has no inverse in closed form.
        let is_added_to = self.problem.terms.iter().any(|term| {
            matches!(term, Kind::Quadratic { .. }) || term.as_sum().is_some_and(|sum| sum.matrix.is_none())
        });
        let of_cone = |block: &Block| match block.shape {
            Shape::Cone(Cone::Semidefinite { .. }) if is_added_to => (block.range.len() as f64).powi(3) / 3.0,
            Shape::Cone(Cone::Semidefinite { order }) => FLOPS_OF_A_SPECTRUM * (order as f64).powi(3),
            _ => 0.0,
        };
        // Sparse rows meet in a cone entry by entry.
        let forming = match self.has_cones() && of_sets == 0 && !self.is_dense() {
            true => SPARSE_PENALTY * (self.matrices().map(Matrix::stored).sum::<usize>() as f64).powi(2),
            false => f64::INFINITY,
        };
        match self.is_dense() || self.has_cones() || self.matrices().next().is_none() {
            true => {
                let of_cones: f64 = self.problem.blocks.iter().map(of_cone).sum();
                cube + (forming.min(short * short * long) + of_cones) / FLOPS_PER_READ
            }
            false if cube <= slight => cube,
            false => {
                let own = self.fill.get().unwrap_or_else(|| {
                    (self.predicted(flops_by_envelope(self.matrices())), Evidence::Envelope)
                });
                self.fill.set(Some(own));
                cube.min(own.0 / FLOPS_PER_READ)
            }
        }
    }

    fn predicted(&self, flops: f64) -> f64 {
        let order = self.variables() + self.matrices().map(Matrix::nrows).sum::<usize>();
        sparse_flops(flops, (flops * order as f64).sqrt())
    }

    /// Whether to know the fill better would add little to this work.
    pub fn is_worth_refining_beside(&self, work: f64) -> bool {
        self.work_to_refine().is_some_and(|own| 4.0 * own < work)
    }

    /// Nothing if the fill does not count, or is known.
    fn work_to_refine(&self) -> Option<f64> {
        let (stored, rows) = self
            .matrices()
            .fold((0.0, 0), |(stored, rows), own| (stored + own.stored() as f64, rows + own.nrows()));
        match self.fill.get().filter(|_| !self.is_split())?.1 {
            Evidence::Envelope => Some(READS_TO_LAYER * stored),
            Evidence::Layers => Some(
                FLOPS_TO_ORDER / FLOPS_PER_READ * stored
                    + READS_TO_LAYER * stored * stored / rows.max(self.variables()) as f64,
            ),
            Evidence::Ordering => None,
        }
    }

    /// Goes on to the next evidence. Every stage errs on the high side.
    pub fn refine(&self) {
        let Some((known, evidence)) = self.fill.get() else { return };
        let (problem, budget) =
            (self.problem.clone(), known.min(self.newton_work(None) / NEWTON_ITERATIONS * FLOPS_PER_READ));
        let blocks = Vec::from_iter(self.matrices().cloned());
        let (flops, evidence) = match evidence {
            Evidence::Envelope => {
                (Some(self.predicted(flops_by_layers(&blocks, problem.variables))), Evidence::Layers)
            }
            _ => (
                self.halt.unless_stopped(f64::INFINITY, move || flops_by_ordering(&problem, budget)),
                Evidence::Ordering,
            ),
        };
        self.fill.set(Some((flops.map_or(known, |flops| flops.min(known)), evidence)));
    }

    /// Whether the Newton systems are likely to be the host's to form and factorise, even beside a device.
    pub fn is_factorised(&self) -> bool {
        let (has_rows, stored) = (self.has_rows(), self.matrices().map(Matrix::stored).sum::<usize>() as f64);
        let iterative = Conditioning::of_a_barrier(self.is_coupled(), has_rows, false).passes() * self.pass();
        let is_cheaper = || self.factorisation(None, iterative) <= iterative;
        match self.is_coupled() {
            false => self.has_sparse_rows() && is_cheaper(),
            true => has_rows || stored <= WORTH_ORDERING || is_cheaper(),
        }
    }

    /// Whether an interior-point solve is over so soon that a less exact method has nothing to gain.
    pub fn is_small(&self) -> bool {
        self.newton_work(None) < BLINK
    }

    /// Whether a pass is so short that any method's time goes into its set-up.
    pub fn is_tiny(&self) -> bool {
        let of_rules = self.problem.matrices().filter_map(Matrix::rule).map(|rule| rule.entries() as f64);
        self.numbers().max(of_rules.sum()) < SHORT_PASS
    }

    /// Whether the barrier method is all that it needs. That has no exact zeros in cones, and a Hessian that is known only by
    /// its products, or is that of a set of matrices, takes one for each variable.
    pub fn is_plainly_the_barriers(&self) -> bool {
        let has_a_dear_hessian = (self.is_opaque() || self.problem.spectral_set().is_some())
            && self.variables() as f64 > 2.0 * NEWTON_PASSES;
        self.is_tiny() && !(self.is_repeated || self.has_shrinkage() || has_a_dear_hessian)
    }

    pub(super) fn obstacle_to_access(&self, access: Access) -> Obstacle {
        let problem = self.problem;
        let has_columns = || {
            problem.matrices().filter(|matrix| matrix.is_implicit()).all(Matrix::is_a_kernel)
                && !problem.constraints.iter().any(|rows| rows.matrix.is_implicit())
                && self.multinomials().all(|own| !own.features.is_implicit())
        };
        unless(
            problem.is_implicit()
                && (access == Access::Entries || access == Access::Columns && !has_columns()),
            "it needs the entries of a matrix whose rule has too many to store",
        )
    }

    pub(super) fn obstacle_to(&self, family: Family) -> Obstacle {
        match family {
            Family::Plain => unless(
                self.budgets().is_none()
                    && self.any_shape(|shape| {
                        !matches!(shape, Shape::Box { .. } | Shape::Simplex { .. } | Shape::Simplices { .. })
                    }),
                "it needs a domain of boxes and simplices, or an l1-ball",
            ),
            Family::Oracle => unless(
                !self.problem.constraints.is_empty(),
                "its oracle cannot keep linear constraints, or those that a kink in the objective brings",
            )
            .or(unless(
                self.any_shape(|shape| !shape.has_oracle()),
                "it needs a bounded domain with a linear oracle",
            )),
            Family::Barrier => unless(
                self.any_shape(|shape| matches!(shape, Shape::Oracle(_))),
                "a set that is known only by its oracle has no barrier",
            ),
            Family::Spectral => unless(
                self.problem.spectral_set().is_none(),
                "it needs one semidefinite cone, spectraplex or nuclear ball",
            ),
        }
    }

    /// A method that `may_embed` a cone program finds that out as it orders the system.
    pub(super) fn has_too_large_cones(&self, may_embed: bool) -> bool {
        // A nuclear ball's cone has a row for each of its variables, and they are all coupled.
        let is_vast = |block: &Block| {
            matches!(block.shape, Shape::NuclearBall { .. })
                && (block.range.len() as f64).powi(2) > 2.0 * MOST_ENTRIES
        };
        self.problem.blocks.iter().any(is_vast)
            || self.has_cones() && {
                let form = (self.barrier_form)();
                !(may_embed && self.convex && super::homogeneous::suits(form)
                    || Direct::fits(form, self.halt))
            }
    }

    /// What keeps the bounds from having this barrier.
    pub fn obstacle_to_barrier(&self, barrier: &Separable) -> Obstacle {
        let is_logarithmic = barrier.power == 2.0 && barrier.entropy == 0.0 && barrier.beta == 0.0;
        let is_boxed = |form: &Form| form.lower.all(f64::is_finite) && form.upper.all(f64::is_finite);
        unless(self.has_cones() && !is_logarithmic, "a cone takes only the logarithmic barrier, without β")
            .or(unless(
                barrier.power == 0.0 && !is_boxed((self.barrier_form)()),
                "the arcsine kernel needs two finite bounds on every variable",
            ))
    }
}
