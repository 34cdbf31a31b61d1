//! Frank–Wolfe that asks its oracle only when no earlier vertex will do.

use super::{FrankWolfe, Rule};
use crate::geometry::dot;
use crate::method::{
    Access, Assessment, Description, Family, Infinite, Iteration, Model, Patience, Point, Solver,
};

/// The paper's K: a vertex will do if its gap is at least the estimate Φ over this.
const ACCURACY: f64 = 2.0;
/// The vertices that are kept, and the entries that they may have together.
const MOST_VERTICES: usize = 1000;
const MOST_ENTRIES: usize = 1 << 23;

pub(crate) static FW_LAZY: Description = Description {
    access: Access::Products,
    ..Description::of(Family::Oracle, |model, launch| Ok(Box::new(Lazy::new(model, launch.given)?)))
};

/// The parameter-free lazy method of Braun, Pokutta and Zink (2017), with backtracking steps. It goes towards the
/// best known vertex while that has a gap of Φ/K. When not even the oracle's has, Φ falls to that gap.
pub(crate) struct Lazy<'a> {
    plain: FrankWolfe<'a>,
    /// The entries of each that are not zero. The one that was used last comes last.
    vertices: Vec<Vec<(usize, f64)>>,
    estimate: f64,
    /// The gap that the oracle last showed.
    proved: f64,
    was_asked: bool,
}

impl<'a> Lazy<'a> {
    pub fn new(model: &'a Model<'a>, given: Option<&Point>) -> Result<Self, Infinite> {
        let plain = FrankWolfe::new(model, given, Rule::Backtracking)?;
        Ok(Self { plain, vertices: Vec::new(), estimate: f64::INFINITY, proved: 0.0, was_asked: false })
    }

    /// The best known vertex, if it will do.
    fn recall(&mut self) -> Option<Vec<f64>> {
        let (backend, iterate) = (self.plain.model.backend, &self.plain.iterate);
        let gradient = backend.download(&iterate.gradient);
        let slope =
            |vertex: &Vec<(usize, f64)>| vertex.iter().map(|&(i, entry)| gradient[i] * entry).sum::<f64>();
        let (best, least) = self.vertices.iter().map(slope).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        (dot(&gradient, &backend.download(&iterate.x)) - least >= self.estimate / ACCURACY).then(|| {
            let mut vertex = vec![0.0; gradient.len()];
            self.vertices[best].iter().for_each(|&(i, entry)| vertex[i] = entry);
            self.vertices[best..].rotate_left(1);
            vertex
        })
    }

    fn keep_the_vertex(&mut self) {
        let vertex = self.plain.model.backend.download(&self.plain.vertex);
        let entries = Vec::from_iter(vertex.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
        self.vertices.retain(|known| *known != entries);
        let room = (MOST_ENTRIES / entries.len().max(1)).min(MOST_VERTICES);
        self.vertices.drain(..self.vertices.len().saturating_sub(room));
        self.vertices.push(entries);
    }
}

impl Iteration for Lazy<'_> {
    fn assess(&mut self) -> Assessment {
        let (value, known) = (self.plain.iterate.evaluate(), self.recall());
        self.was_asked = known.is_none();
        match known {
            Some(vertex) => self.plain.vertex = self.plain.model.backend.vector(vertex),
            None => self.plain.ask_oracle(),
        }
        let (assessment, ()) = self.plain.measure(&value, |_| ());
        if self.was_asked {
            self.keep_the_vertex();
            self.proved = assessment.gap;
            if self.proved < self.estimate / ACCURACY {
                self.estimate = self.proved;
            }
        }
        // A known vertex shows only that the gap is at least its own.
        Assessment { gap: assessment.gap.max(self.proved), ..assessment }
    }

    fn step(&mut self) -> bool {
        let has_moved = self.plain.step();
        if !has_moved {
            self.vertices.clear();
        }
        has_moved || !self.was_asked
    }

    fn patience(&self) -> Patience {
        self.plain.patience()
    }

    fn refresh(&mut self) {
        self.plain.refresh();
    }
}

impl Solver for Lazy<'_> {
    fn point(&self) -> Point {
        self.plain.point()
    }
}
