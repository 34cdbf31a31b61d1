//! Turns the equalities that have a slack variable into ranges.

use super::columns::{Column, columns};
use super::subset::without_box_variables;
use crate::backend::Product;
use crate::backend::cpu::product;
use crate::method::Point;
use crate::method::accuracy::NOISE;
use crate::problem::{Matrix, Problem, Shape, Substitution, Values, limits};
use crate::solve::rewrite::{Duals, Rewriting};

pub(super) struct Slacks {
    slacks: Vec<Slack>,
    variables: Substitution,
    /// The rows in the other variables.
    groups: Vec<Matrix>,
}

/// A variable without a cost that has this entry in one equality, and is nowhere else.
struct Slack {
    variable: usize,
    bounds: [f64; 2],
    row: usize,
    entry: f64,
    side: f64,
}

impl Slacks {
    /// That copies the matrices, so it is done only if most of the equalities have one.
    pub fn of(problem: &Problem) -> Option<(Self, Problem)> {
        let (mut ranges, (lower, upper), costs) =
            (Vec::from_iter(problem.row_bounds()), limits(&problem.blocks), problem.costs());
        let equalities = ranges.iter().filter(|[lower, upper]| lower == upper).count();
        let is_unweighted = |weight: &Values| !weight.all(|weight| weight != 0.0);
        let mut sums =
            problem.terms.iter().filter_map(|term| term.as_sum()).filter(|sum| sum.matrix.is_none());
        let costless = || (0..problem.variables).filter(|&i| costs.at(i) == 0.0).count();
        (equalities > 0
            && problem.spectral_set().is_none()
            && 2 * costless() > equalities
            && sums.all(|sum| is_unweighted(&sum.weight)))
        .then_some(())?;
        let slack = |(variable, column): (usize, Column)| {
            let Column::Singleton(row, entry) = column else { return None };
            let ([side, other], bounds) = (ranges[row], [lower.at(variable), upper.at(variable)]);
            let [first, second] = bounds.map(|bound| side - entry * bound);
            // A bound that is far from 0 would take the side's digits.
            let is_slack =
                side == other && first != second && bounds.contains(&0.0) && costs.at(variable) == 0.0;
            (is_slack && matches!(problem.shape_of(variable), Shape::Box { .. })).then(|| {
                ranges[row] = [first.min(second), first.max(second)];
                Slack { variable, bounds, row, entry, side }
            })
        };
        let slacks: Vec<Slack> = columns(problem, None).into_iter().enumerate().filter_map(slack).collect();
        (2 * slacks.len() > equalities && slacks.len() < problem.variables).then_some(())?;
        let is_kept = |i: &usize| slacks.binary_search_by_key(i, |slack| slack.variable).is_err();
        let (variables, mut rest) =
            without_box_variables(problem, &Vec::from_iter((0..problem.variables).filter(is_kept)));
        let mut left = &ranges[..];
        for rows in &mut rest.constraints {
            let own = left.split_off(..rows.rows())?;
            [rows.lower, rows.upper] =
                [0, 1].map(|end| Values::compact(own.iter().map(|range| range[end]).collect()));
        }
        let groups = rest.constraints.iter().map(|rows| rows.matrix.clone()).collect();
        Some((Self { slacks, variables, groups }, rest))
    }

    /// `value` makes a slack of the rest of its row.
    fn completed(&self, own: &[f64], value: impl Fn(&Slack, f64) -> f64) -> Vec<f64> {
        let rows: Vec<f64> =
            self.groups.iter().flat_map(|matrix| product(matrix, Product::Plain, own)).collect();
        let mut x = self.variables.expand(own);
        self.slacks.iter().for_each(|slack| x[slack.variable] = value(slack, rows[slack.row]));
        x
    }
}

impl Rewriting for Slacks {
    fn forward(&self, Point { x, y, .. }: Point) -> Point {
        Point::new(self.variables.pull_back(|i| x[i]), y)
    }

    fn back(&self, point: Point) -> Point {
        let value = |slack: &Slack, rest: f64| {
            let value = (slack.side - rest) / slack.entry;
            // What is left of the side within its rounding is none.
            let is_zero = (slack.side - rest).abs() <= NOISE * slack.side.abs();
            if is_zero { 0.0 } else { value.clamp(slack.bounds[0], slack.bounds[1]) }
        };
        Point { x: self.completed(&point.x, value), ..point }
    }

    fn back_ray(&self, ray: Vec<f64>) -> Vec<f64> {
        self.completed(&ray, |slack, rest| {
            let [lower, upper] = slack.bounds.map(|bound| if bound.is_finite() { 0.0 } else { bound });
            (-rest / slack.entry).clamp(lower, upper)
        })
    }

    fn back_duals(&self, duals: Duals) -> Duals {
        let mut reduced = self.variables.expand(&duals.reduced);
        self.slacks.iter().for_each(|slack| reduced[slack.variable] = -slack.entry * duals.y[slack.row]);
        Duals { reduced, ..duals }
    }
}
