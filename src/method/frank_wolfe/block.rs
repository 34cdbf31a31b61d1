//! Frank–Wolfe on one factor of a product at a time.

use std::ops::Range;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{FrankWolfe, Rule};
use crate::method::description::Started;
use crate::method::{
    Assessment, Description, Family, Form, Iterate, Iteration, Launch, Model, Patience, Point, Record,
    Solver, unless,
};
use crate::problem::{Block, Csr, Kind, Matrix, Shape, Simplices, Substitution, Sum};

pub(crate) static FW_BLOCK: Description = Description {
    obstacle: |structure, _| {
        let has_own = structure.problem.terms.iter().any(Kind::is_opaque);
        unless(
            has_own,
            "a multinomial term, a function of your own or one of a matrix's spectrum has no gradient for one factor alone",
        )
    },
    keeps_to_the_host: Some("fw-block's steps are small, and each waits for the one before"),
    ..Description::of(Family::Oracle, start)
};

fn start<'a>(model: &'a Model<'a>, launch: &Launch<'_>) -> Started<'a> {
    let (whole, sets) = (FrankWolfe::new(model, launch.given, Rule::Backtracking)?, factors(model.form));
    if sets.len() < 2 {
        return Ok(Box::new(whole));
    }
    let factors = sets.into_iter().map(|set| Factor::new(model.form, set)).collect();
    Ok(Box::new(Blockwise {
        whole,
        factors,
        random: ChaCha8Rng::seed_from_u64(launch.constants.seed),
        gap: None,
    }))
}

/// The blocks of a product, with each of several simplices as one.
fn factors(form: &Form) -> Vec<Block> {
    let of_simplices = |simplices: &Simplices, first: usize| {
        Vec::from_iter(simplices.blocks().map(|(part, total)| Block {
            range: first + part.start..first + part.end,
            shape: Shape::Simplex { total, at_most: false },
        }))
    };
    let of_block = |block: &Block| match (&block.shape, block.shape.budgets(block.range.len())) {
        (Shape::Simplices { .. }, Some(simplices)) => of_simplices(&simplices, block.range.start),
        _ => vec![block.clone()],
    };
    let simplices = form.simplices.iter().flat_map(|simplices| of_simplices(simplices, 0));
    simplices.chain(form.oracles.iter().flat_map(of_block)).collect()
}

/// The block-coordinate method of Lacoste-Julien, Jaggi, Schmidt and Pletscher (2013). Each factor takes a
/// backtracking step of its own length, at the gradient that the steps before it have left. An iteration visits
/// every factor once, in a random order, and so reads each matrix as often as one plain step does.
struct Blockwise<'a> {
    whole: FrankWolfe<'a>,
    factors: Vec<Factor>,
    random: ChaCha8Rng,
    /// The sum of the gaps that the factors had when they were last visited.
    gap: Option<f64>,
}

/// The problem in one factor's variables.
struct Factor {
    variables: Range<usize>,
    form: Form,
    /// For each part of [`Iterate::state`] before the quadratics: the entries that concern this factor.
    places: Vec<Vec<usize>>,
    /// Its columns of each quadratic.
    couplings: Vec<Matrix>,
    record: Record,
}

/// A sum without the rows that are empty, and the rows that are left.
fn without_empty_rows(sum: Sum, matrix: &Matrix) -> (Sum, Vec<usize>) {
    if matrix.is_dense() {
        return (sum, (0..matrix.nrows()).collect());
    }
    let flipped = matrix.transposed();
    let columns = flipped.sparse_rows();
    let mut rows = Vec::from_iter(columns.indices.iter().map(|&row| row as usize));
    rows.sort_unstable();
    rows.dedup();
    let mut kept = Csr::with_width(rows.len());
    for col in 0..columns.rows() {
        kept.push_row(columns.row(col).map(|(row, entry)| (rows.partition_point(|&own| own < row), entry)));
    }
    let [parameter, target, weight] =
        [&sum.parameter, &sum.target, &sum.weight].map(|values| values.select(&rows));
    (Sum { parameter, target, weight, matrix: Some(Matrix::sparse(kept).transposed()), ..sum }, rows)
}

impl Factor {
    fn new(whole: &Form, Block { range, shape }: Block) -> Self {
        let subset = Substitution::subset(whole.variables, range.clone().collect());
        let (mut terms, mut places, mut couplings) = (Vec::new(), vec![range.clone().collect()], Vec::new());
        for term in &whole.terms {
            let mut own = subset.term(term);
            match (term, &own) {
                (Kind::Quadratic { matrix, .. }, _) => couplings.push(subset.matrix(matrix)),
                (_, Kind::Sum(sum @ Sum { matrix: Some(matrix), .. })) => {
                    let (sum, rows) = without_empty_rows(sum.clone(), matrix);
                    if rows.is_empty() {
                        places.push(rows);
                        continue;
                    }
                    own = Kind::Sum(sum);
                    places.push(rows);
                }
                _ => {}
            }
            terms.push(own);
        }
        let ((lower, upper), len) = (shape.limits(), range.len());
        let form =
            Form { lower, upper, oracles: vec![Block { range: 0..len, shape }], ..Form::orthant(len, terms) };
        Self { variables: range, form, places, couplings, record: Record::default() }
    }

    /// Takes a step within the state of the whole problem. Returns the gap before it, and whether it moved.
    fn step(&mut self, whole: &Model<'_>, state: &mut [Vec<f64>]) -> (f64, bool) {
        let (model, (sums, quadratics)) =
            (Model::new(whole.backend, &self.form, whole.halt), state.split_at_mut(self.places.len()));
        let mut parts = Vec::from_iter(sums.iter_mut().zip(&self.places).filter(|part| !part.1.is_empty()));
        let gathered = parts.iter().map(|(all, places)| places.iter().map(|&place| all[place]).collect());
        let mut iterate = Iterate::new(&model);
        iterate
            .restore(gathered.chain(quadratics.iter().map(|image| image[self.variables.clone()].to_vec())));

        let mut plain = FrankWolfe::at(&model, iterate, Rule::Backtracking, self.record);
        let gap = plain.assess().gap;
        plain.iterate.aim(&plain.direction);
        if !plain.advance() {
            return (gap, false);
        }
        self.record = plain.record;
        for ((all, places), own) in parts.iter_mut().zip(plain.iterate.state()) {
            places.iter().zip(own).for_each(|(&place, value)| all[place] = value);
        }
        let direction = whole.backend.download(&plain.direction);
        for (image, columns) in quadratics.iter_mut().zip(&self.couplings) {
            columns.for_each_entry(|row, col, entry| image[row] += entry * self.record.step * direction[col]);
        }
        (gap, true)
    }
}

impl Iteration for Blockwise<'_> {
    fn assess(&mut self) -> Assessment {
        match self.gap {
            Some(gap) => self.whole.model.assessment(&self.whole.iterate.value(), gap),
            None => self.whole.assess(),
        }
    }

    fn step(&mut self) -> bool {
        let (model, mut state) = (self.whole.model, self.whole.iterate.state());
        let mut order = Vec::from_iter(0..self.factors.len());
        order.shuffle(&mut self.random);
        let (mut gap, mut has_moved) = (0.0, false);
        for index in order {
            if model.halt.reason().is_some() {
                has_moved = false;
                break;
            }
            let own = self.factors[index].step(model, &mut state);
            (gap, has_moved) = (gap + own.0, has_moved || own.1);
        }
        self.whole.iterate.restore(state);
        self.gap = Some(gap);
        has_moved
    }

    fn patience(&self) -> Patience {
        self.whole.patience()
    }

    /// The factors' gaps are from before their steps, and so half a sweep out of date.
    fn optimism(&self) -> f64 {
        2.0
    }

    fn refresh(&mut self) {
        self.whole.refresh();
    }
}

impl Solver for Blockwise<'_> {
    fn point(&self) -> Point {
        self.whole.point()
    }
}
