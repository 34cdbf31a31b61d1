//! Equilibrates the rows and columns by powers of two, which changes no digit of the problem.

use crate::method::Point;
use crate::problem::{Block, Constraints, Kind, Matrix, Problem, Shape, Sum, Values};

/// x = columns ∘ x′, and each row is multiplied by its factor.
pub(in crate::solve) struct Scaling {
    pub columns: Vec<f64>,
    pub rows: Vec<f64>,
}

/// The geometric mean of the magnitudes that are neither zero nor infinite.
#[derive(Clone, Copy, Default)]
struct Typical {
    logarithms: f64,
    count: f64,
}

impl Typical {
    fn add(&mut self, value: f64) {
        if value.is_normal() {
            self.logarithms += value.abs().ln();
            self.count += 1.0;
        }
    }

    fn get(self) -> Option<f64> {
        (self.count > 0.0).then(|| (self.logarithms / self.count).exp())
    }
}

/// The sizes of the data in one connected part of the matrix.
#[derive(Clone, Copy, Default)]
struct Part {
    costs: Typical,
    bends: Typical,
    sides: Typical,
    bounds: Typical,
    is_rigid: bool,
}

impl Part {
    fn factor(&self) -> f64 {
        match (self.sides.get().or(self.bounds.get()), self.costs.get(), self.bends.get()) {
            _ if self.is_rigid => 1.0,
            (Some(size), None, None) => size,
            (Some(size), cost, bend) => (size / cost.unwrap_or(0.0).max(size * bend.unwrap_or(0.0))).sqrt(),
            (None, cost, bend) => bend.map(f64::sqrt).or(cost).map_or(1.0, f64::recip),
        }
    }
}

/// For each node, the first node of its connected part.
fn connected_parts(nodes: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<usize> {
    let mut parents: Vec<usize> = (0..nodes).collect();
    for (a, b) in edges {
        let [a, b] = [a, b].map(|mut node| {
            while parents[node] != node {
                parents[node] = parents[parents[node]];
                node = parents[node];
            }
            node
        });
        parents[a.max(b)] = a.min(b);
    }
    (0..nodes).for_each(|node| parents[node] = parents[parents[node]]);
    parents
}

/// Whether each variable may be rescaled: it lies in a box, and no function applies to it directly.
fn scalable(problem: &Problem) -> Vec<bool> {
    let mut scalable: Vec<bool> = problem
        .blocks
        .iter()
        .flat_map(|block| block.range.clone().map(|_| matches!(block.shape, Shape::Box { .. })))
        .collect();
    for term in &problem.terms {
        match term {
            Kind::Sum(sum) if sum.matrix.is_none() => {
                scalable.iter_mut().enumerate().for_each(|(i, may)| *may &= sum.weight.at(i) == 0.0)
            }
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
        if most > 1e8 * least {
            scaling.columns.iter_mut().chain(&mut scaling.rows).for_each(|scale| *scale = 1.0);
        }
        // Ruiz's passes then bring the largest entries to 1.
        (0..6).for_each(|_| scaling.pass(&entries, &may_scale, |_, most| most.sqrt()));
        scaling.balance(problem, &entries, &may_scale);
        scaling
            .columns
            .iter_mut()
            .chain(&mut scaling.rows)
            .for_each(|scale| *scale = scale.log2().round().clamp(-200.0, 200.0).exp2());
        scaling
    }

    /// Divides each row and then each column by the `size` of its least and greatest entry.
    fn pass(&mut self, entries: &[(usize, usize, f64)], may_scale: &[bool], size: fn(f64, f64) -> f64) {
        let size = |[least, most]: [f64; 2]| if most == 0.0 { 1.0 } else { size(least, most) };
        let extremes = self.extremes(entries, |entry| entry.0, self.rows.len());
        self.rows.iter_mut().zip(extremes).for_each(|(scale, extremes)| *scale /= size(extremes));
        let extremes = self.extremes(entries, |entry| entry.1, self.columns.len());
        self.columns
            .iter_mut()
            .zip(extremes)
            .zip(may_scale)
            .filter(|entry| *entry.1)
            .for_each(|((scale, extremes), _)| *scale /= size(extremes));
    }

    /// The least and the greatest scaled entry of each row, or of each column.
    fn extremes(
        &self,
        entries: &[(usize, usize, f64)],
        line: fn(&(usize, usize, f64)) -> usize,
        lines: usize,
    ) -> Vec<[f64; 2]> {
        let mut extremes = vec![[f64::INFINITY, 0.0]; lines];
        for entry in entries {
            let (size, [least, most]) =
                (self.rows[entry.0] * entry.2 * self.columns[entry.1], &mut extremes[line(entry)]);
            (*least, *most) = (size.min(*least), size.max(*most));
        }
        extremes
    }

    /// One factor is still free in each connected part of the matrix. It makes the costs and the
    /// right-hand sides alike in size, and so the primal and the dual variables.
    fn balance(&mut self, problem: &Problem, entries: &[(usize, usize, f64)], may_scale: &[bool]) {
        let n = self.columns.len();
        let part_of = connected_parts(
            n + self.rows.len(),
            entries.iter().filter(|entry| entry.2 != 0.0).map(|&(row, col, _)| (n + row, col)),
        );
        let (mut parts, (lower, upper)) = (vec![Part::default(); part_of.len()], problem.bounds());
        for (i, scale) in self.columns.iter().enumerate() {
            let part = &mut parts[part_of[i]];
            part.is_rigid |= !may_scale[i];
            [lower.at(i), upper.at(i)].into_iter().for_each(|bound| part.bounds.add(bound / scale));
            for term in &problem.terms {
                match term {
                    Kind::Linear { coefficients } => part.costs.add(scale * coefficients.at(i)),
                    Kind::Quadratic { matrix, weight } if i < matrix.nrows() => {
                        part.bends.add(weight * scale * scale * matrix.get(i, i))
                    }
                    _ => {}
                }
            }
        }
        let sides = problem
            .constraints
            .iter()
            .flat_map(|group| (0..group.rows()).map(|row| [group.lower.at(row), group.upper.at(row)]));
        for ((sides, scale), &part) in sides.zip(&self.rows).zip(&part_of[n..]) {
            sides.into_iter().for_each(|side| parts[part].sides.add(side * scale));
        }
        self.columns.iter_mut().zip(&part_of).for_each(|(scale, &part)| *scale *= parts[part].factor());
        self.rows.iter_mut().zip(&part_of[n..]).for_each(|(scale, &part)| *scale /= parts[part].factor());
    }

    pub fn apply(&self, problem: &Problem) -> Problem {
        let each = |len: usize, value: &dyn Fn(usize) -> f64| {
            Values::from((0..len).map(value).collect::<Vec<f64>>())
        };
        let is_identity = self.columns.iter().all(|&scale| scale == 1.0);
        let by_columns = |matrix: &Matrix| {
            if is_identity { matrix.clone() } else { matrix.scaled(|_| 1.0, |col| self.columns[col]) }
        };
        let term = |term: &Kind| match term {
            Kind::Linear { coefficients } => Kind::Linear {
                coefficients: each(problem.variables, &|i| coefficients.at(i) * self.columns[i]),
            },
            Kind::Quadratic { matrix, weight } => Kind::Quadratic {
                matrix: matrix.scaled(|row| self.columns[row], |col| self.columns[col]),
                weight: *weight,
            },
            Kind::Sum(sum) => Kind::Sum(Sum { matrix: sum.matrix.as_ref().map(by_columns), ..sum.clone() }),
            Kind::Custom(_) => term.clone(),
        };
        let block = |Block { range, shape }: &Block| {
            let shrunk = |bounds: &Values| {
                if bounds.all(|bound| bound == 0.0 || bound.is_infinite()) {
                    bounds.clone()
                } else {
                    each(range.len(), &|i| bounds.at(i) / self.columns[range.start + i])
                }
            };
            Block {
                range: range.clone(),
                shape: if let Shape::Box { lower, upper } = shape {
                    Shape::Box { lower: shrunk(lower), upper: shrunk(upper) }
                } else {
                    shape.clone()
                },
            }
        };
        let mut rest = &self.rows[..];
        let group = |group: &Constraints| {
            let rows = rest.split_off(..group.rows()).expect("there is a factor for each row");
            let [lower, upper] = [&group.lower, &group.upper]
                .map(|bounds| each(rows.len(), &|row| bounds.at(row) * rows[row]));
            Constraints {
                matrix: group.matrix.scaled(|row| rows[row], |col| self.columns[col]),
                lower,
                upper,
            }
        };
        let (terms, blocks) =
            (problem.terms.iter().map(term).collect(), problem.blocks.iter().map(block).collect());
        Problem {
            terms,
            blocks,
            constraints: problem.constraints.iter().map(group).collect(),
            ..problem.clone()
        }
    }

    /// The original problem's point, from the scaled one's.
    pub fn restore(&self, mut point: Point) -> Point {
        point
            .x
            .iter_mut()
            .zip(&self.columns)
            .chain(point.y.iter_mut().zip(&self.rows))
            .for_each(|(value, scale)| *value *= scale);
        point
    }
}
