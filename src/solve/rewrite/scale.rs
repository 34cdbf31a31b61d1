//! Equilibrates the rows and columns by powers of two, which changes no digit of the problem.

use crate::method::Point;
use crate::problem::{Block, Constraints, Kind, Matrix, Problem, Shape, Sum, Values};

/// x = columns ∘ x′, and each row is multiplied by its factor.
pub(in crate::solve) struct Scaling {
    pub columns: Vec<f64>,
    pub rows: Vec<f64>,
}

/// The geometric mean of the magnitudes that are neither zero nor infinite.
fn typical(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.filter(|value| value.is_normal()).fold((0.0, 0.0), |(sum, count), value| (sum + value.abs().ln(), count + 1.0));
    (count > 0.0).then(|| (sum / count).exp())
}

/// Whether each variable may be rescaled: it lies in a box, and no function applies to it directly.
fn scalable(problem: &Problem) -> Vec<bool> {
    let mut scalable: Vec<bool> = problem.blocks.iter().flat_map(|block| block.range.clone().map(|_| matches!(block.shape, Shape::Box { .. }))).collect();
    for term in &problem.terms {
        match term {
            Kind::Sum(sum) if sum.matrix.is_none() => scalable.iter_mut().enumerate().for_each(|(i, may)| *may &= sum.weight.at(i) == 0.0),
            Kind::Custom(_) => scalable.fill(false),
            _ => {}
        }
    }
    scalable
}

impl Scaling {
    pub fn new(problem: &Problem) -> Self {
        let (may_scale, mut entries, mut top) = (scalable(problem), Vec::new(), 0);
        for group in &problem.constraints {
            group.matrix.for_each_entry(|row, col, value| entries.push((top + row, col, value.abs())));
            top += group.rows();
        }
        let mut scaling = Self { columns: vec![1.0; problem.variables], rows: vec![1.0; top] };
                // Geometric means undo any scaling that the model came with. But entries that are tiny in
        // their own right, as high powers are, mislead them, and that shows in the spread left over.
        (0..4).for_each(|_| scaling.pass(&entries, &may_scale, |least, most| least.sqrt() * most.sqrt()));
        let [least, most] = scaling.extremes(&entries, |_| 0, 1)[0];
        if most > crate::method::knob("SPREAD", 1e8) * least {
            scaling.columns.iter_mut().chain(&mut scaling.rows).for_each(|scale| *scale = 1.0);
        }
        // Ruiz's passes then bring the largest entries to 1.
        (0..6).for_each(|_| scaling.pass(&entries, &may_scale, |_, most| most.sqrt()));
if may_scale.iter().all(|&may| may) {
            scaling.balance(problem);
        }
        scaling.columns.iter_mut().chain(&mut scaling.rows).for_each(|scale| *scale = scale.log2().round().clamp(-200.0, 200.0).exp2());
        scaling
    }

    /// Divides each row and then each column by the `size` of its least and greatest entry.
    fn pass(&mut self, entries: &[(usize, usize, f64)], may_scale: &[bool], size: fn(f64, f64) -> f64) {
        let size = |[least, most]: [f64; 2]| if most == 0.0 { 1.0 } else { size(least, most) };
        let extremes = self.extremes(entries, |entry| entry.0, self.rows.len());
        self.rows.iter_mut().zip(extremes).for_each(|(scale, extremes)| *scale /= size(extremes));
        let extremes = self.extremes(entries, |entry| entry.1, self.columns.len());
        self.columns.iter_mut().zip(extremes).zip(may_scale).filter(|entry| *entry.1).for_each(|((scale, extremes), _)| *scale /= size(extremes));
    }

    /// The least and the greatest scaled entry of each row, or of each column.
    fn extremes(&self, entries: &[(usize, usize, f64)], line: fn(&(usize, usize, f64)) -> usize, lines: usize) -> Vec<[f64; 2]> {
        let mut extremes = vec![[f64::INFINITY, 0.0]; lines];
        for entry in entries {
            let (size, [least, most]) = (self.rows[entry.0] * entry.2 * self.columns[entry.1], &mut extremes[line(entry)]);
            (*least, *most) = (size.min(*least), size.max(*most));
        }
        extremes
    }

    /// One factor is still free. It makes the costs and the right-hand sides alike in size, and so
    /// the primal and the dual variables.
    fn balance(&mut self, problem: &Problem) {
        let costs = problem.terms.iter().filter_map(|term| if let Kind::Linear { coefficients } = term { Some(coefficients) } else { None });
        let cost = typical(costs.flat_map(|costs| self.columns.iter().enumerate().map(|(i, scale)| scale * costs.at(i))));
        let bounds = problem.constraints.iter().flat_map(|group| (0..group.rows()).map(|row| [group.lower.at(row), group.upper.at(row)]));
        let (lower, upper) = problem.bounds();
        let of_columns = self.columns.iter().enumerate().flat_map(|(i, scale)| [lower.at(i) / scale, upper.at(i) / scale]);
        let size = typical(bounds.zip(&self.rows).flat_map(|(bounds, scale)| bounds.map(|bound| bound * scale))).or_else(|| typical(of_columns));
        let diagonals = problem.terms.iter().filter_map(|term| if let Kind::Quadratic { matrix, weight } = term { Some((matrix, weight)) } else { None });
        let bend = typical(diagonals.flat_map(|(matrix, weight)| self.columns[..matrix.nrows()].iter().enumerate().map(move |(i, scale)| weight * scale * scale * matrix.get(i, i))));
        let cost = cost.into_iter().chain(bend.map(|bend| bend * size.unwrap_or(1.0))).reduce(f64::max);
        let factor = match (size, cost) {
            (Some(size), Some(cost)) => (size / cost).sqrt(),
            (size, cost) => size.or(cost.map(f64::recip)).unwrap_or(1.0),
        };
        self.columns.iter_mut().for_each(|scale| *scale *= factor);
        self.rows.iter_mut().for_each(|scale| *scale /= factor);
    }

    pub fn apply(&self, problem: &Problem) -> Problem {
        let each = |len: usize, value: &dyn Fn(usize) -> f64| Values::from((0..len).map(value).collect::<Vec<f64>>());
        let is_identity = self.columns.iter().all(|&scale| scale == 1.0);
        let by_columns = |matrix: &Matrix| if is_identity { matrix.clone() } else { matrix.scaled(|_| 1.0, |col| self.columns[col]) };
        let term = |term: &Kind| match term {
            Kind::Linear { coefficients } => Kind::Linear { coefficients: each(problem.variables, &|i| coefficients.at(i) * self.columns[i]) },
            Kind::Quadratic { matrix, weight } => Kind::Quadratic { matrix: matrix.scaled(|row| self.columns[row], |col| self.columns[col]), weight: *weight },
            Kind::Sum(sum) => Kind::Sum(Sum { matrix: sum.matrix.as_ref().map(by_columns), ..sum.clone() }),
            Kind::Custom(_) => term.clone(),
        };
        let block = |Block { range, shape }: &Block| {
            let shrunk = |bounds: &Values| if bounds.all(|bound| bound == 0.0 || bound.is_infinite()) { bounds.clone() } else { each(range.len(), &|i| bounds.at(i) / self.columns[range.start + i]) };
            Block { range: range.clone(), shape: if let Shape::Box { lower, upper } = shape { Shape::Box { lower: shrunk(lower), upper: shrunk(upper) } } else { shape.clone() } }
        };
        let mut rest = &self.rows[..];
        let group = |group: &Constraints| {
            let rows = rest.split_off(..group.rows()).expect("there is a factor for each row");
            let [lower, upper] = [&group.lower, &group.upper].map(|bounds| each(rows.len(), &|row| bounds.at(row) * rows[row]));
            Constraints { matrix: group.matrix.scaled(|row| rows[row], |col| self.columns[col]), lower, upper }
        };
        let (terms, blocks) = (problem.terms.iter().map(term).collect(), problem.blocks.iter().map(block).collect());
        Problem { terms, blocks, constraints: problem.constraints.iter().map(group).collect(), ..problem.clone() }
    }

    /// The original problem's point, from the scaled one's.
    pub fn restore(&self, mut point: Point) -> Point {
        point.x.iter_mut().zip(&self.columns).chain(point.y.iter_mut().zip(&self.rows)).for_each(|(value, scale)| *value *= scale);
        point
    }
}
