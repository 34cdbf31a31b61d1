//! The trips that meet the counts while the routes' shares stay fixed.
//!
//! A prior is mostly wrong by whole rows and columns, and counts that show such an error also say something of the pairs
//! that they do not see. So a pair's trips are its prior times a factor of its origin, one of its destination and one of its
//! own. The first two are fitted to the counts, with the pairs' own errors as noise, and then the trips themselves. Both are
//!
//! ```text
//! minimise  Σ kl(x; centre) / variance  +  ½ Σ (A x − count)² / variance    over x ≥ 0
//! ```

use std::collections::HashMap;

use super::AdjustSettings;
use super::cells::Cells;
use super::shares::Shares;
use crate::error::Result;
use crate::parallel;
use crate::problem::{Csr, Domain, Function, Matrix, Problem, Term};
use crate::solve::{Device, Resources, Settings, solve};
use crate::traffic::Count;
use crate::traffic::lists::Lists;

/// The relative standard error of a prior's rows and columns, and the least that its pairs are taken to have.
const PRIOR_ERROR: f64 = 0.3;
/// The flows are bilinear in the zones' factors. A round takes this many Gauss–Newton steps, none of which changes a factor
/// by more than the second number.
const STEPS: usize = 2;
const TRUST: f64 = 2.0;
/// The routes' answer to a fit is far larger than this.
const TOLERANCE: f64 = 1e-4;
/// A pair keeps this share of its prior, and so its paths for the next round.
const LEAST_FACTOR: f64 = 1e-6;

pub(super) struct Fit<'a> {
    cells: &'a Cells,
    counts: Vec<f64>,
    /// Of each count. It is the same for all of one class and period, since the error of the route choice does not shrink with the flow.
    variances: Vec<f64>,
    is_shown: Vec<bool>,
    /// Of each cell's matrix, the trips of the mean trip's pair. A pair's variance is this times its trips and its squared error.
    sizes: Vec<f64>,
    factors: Vec<f64>,
    max_factor: Option<f64>,
}

impl<'a> Fit<'a> {
    pub fn new(cells: &'a Cells, counts: &[Count], settings: &AdjustSettings) -> Self {
        let mut totals = HashMap::<_, [f64; 2]>::new();
        for count in counts {
            let [sum, number] = totals.entry((&count.class, &count.period)).or_default();
            (*sum, *number) = (*sum + count.vehicles, *number + 1.0);
        }
        let mut sizes = Vec::new();
        for prior in cells.layers.iter().map(|layer| &cells.prior[layer.cells.clone()]) {
            let size = prior.iter().map(|trips| trips * trips).sum::<f64>() / prior.iter().sum::<f64>();
            sizes.resize(sizes.len() + prior.len(), size);
        }
        let variance = |count: &Count| {
            let [sum, number] = totals[&(&count.class, &count.period)];
            // Counts that are all 0 have no scale of their own.
            (settings.count_error
                * if sum > 0.0 { sum / number } else { sizes.first().map_or(1.0, |&size| size) })
            .powi(2)
        };
        Self {
            cells,
            counts: counts.iter().map(|count| count.vehicles).collect(),
            variances: counts.iter().map(variance).collect(),
            is_shown: Vec::new(),
            sizes,
            factors: vec![1.0; cells.factors],
            max_factor: settings.max_factor.filter(|factor| factor.is_finite()),
        }
    }

    pub fn show(&mut self, is_shown: &[bool]) {
        self.is_shown = is_shown.to_vec();
    }

    /// The sum of the squared errors of these flows on the counts that are shown, each over its variance.
    pub fn error(&self, flows: &[f64]) -> f64 {
        let shown = (0..flows.len()).filter(|&k| self.is_shown[k]);
        shown.map(|k| (flows[k] - self.counts[k]).powi(2) / self.variances[k]).sum()
    }

    /// A cell's prior times the factors of its zones.
    fn centre(&self, cell: usize) -> f64 {
        let [origin, destination] = self.cells.ends[cell].map(|zone| self.factors[zone as usize]);
        self.cells.prior[cell] * (origin * destination).max(LEAST_FACTOR)
    }

    /// The trips of every cell.
    pub fn trips(&mut self, shares: &Shares, resources: &Resources) -> Result<Vec<f64>> {
        let mut spread = PRIOR_ERROR * PRIOR_ERROR;
        for _ in 0..if shares.cells.is_empty() { 0 } else { STEPS } {
            spread = self.fit_zones(shares, resources)?;
        }
        let (prior, most) = (&self.cells.prior, self.max_factor.unwrap_or(f64::INFINITY));
        let mut trips = Vec::from_iter((0..prior.len()).map(|cell| self.centre(cell)));
        if !shares.cells.is_empty() {
            let each =
                |value: &dyn Fn(usize) -> f64| Vec::from_iter(shares.cells.iter().map(|&cell| value(cell)));
            let domain = self.max_factor.map_or(Domain::orthant(), |most| {
                Domain::bounds(each(&|cell| prior[cell] / most), each(&|cell| prior[cell] * most))
            });
            let distance = Term::new(Function::Kl)
                .target(each(&|cell| trips[cell]))
                .weight(each(&|cell| (spread * self.sizes[cell]).recip()));
            let misfit = (shares.matrix.clone(), &self.counts[..], &self.variances[..]);
            let fitted = minimise(domain, distance, misfit, resources)?;
            shares.cells.iter().zip(fitted.into_iter().flatten()).for_each(|(&cell, own)| trips[cell] = own);
        }
        let limit =
            |(trips, prior): (f64, &f64)| trips.clamp(prior * most.recip().max(LEAST_FACTOR), prior * most);
        Ok(trips.into_iter().zip(prior).map(limit).collect())
    }

    /// One step. Returns the pairs' squared error: that which accounts for what the zones' factors leave unexplained.
    fn fit_zones(&mut self, shares: &Shares, resources: &Resources) -> Result<f64> {
        let (rows, centres) =
            (0..shares.cells.len(), Vec::from_iter(shares.cells.iter().map(|&own| self.centre(own))));
        let flows = shares.sums(rows.clone(), |row, share| share * centres[row]);
        let mut noise =
            shares.sums(rows.clone(), |row, share| share * centres[row] * self.sizes[shares.cells[row]]);
        let (mut unexplained, mut expected) = (0.0, f64::MIN_POSITIVE);
        for k in (0..flows.len()).filter(|&k| flows[k] > 0.0) {
            noise[k] *= (self.counts[k] / flows[k]).max(1.0);
            unexplained += (flows[k] - self.counts[k]).powi(2) / self.variances[k];
            expected += noise[k] / self.variances[k];
        }
        let spread = (unexplained / expected).max(PRIOR_ERROR * PRIOR_ERROR);

        let ends = rows.flat_map(|row| self.cells.ends[shares.cells[row]].map(|zone| (zone, row)));
        let of_zones = Lists::grouped(self.factors.len(), ends);
        let slopes = parallel::map(self.factors.len(), |zone| {
            let rows = of_zones.of(zone).iter().copied();
            let slopes = shares.sums(rows, |row, share| share * centres[row] / self.factors[zone]);
            Vec::from_iter(slopes.into_iter().enumerate().filter(|own| own.1 > 0.0))
        });
        let mut jacobian = Csr::with_width(flows.len());
        slopes.into_iter().for_each(|row| jacobian.push_row(row));
        // At the present factors the Jacobian gives twice the flows.
        let targets = Vec::from_iter(self.counts.iter().zip(&flows).map(|(count, flow)| count + flow));
        let variances =
            Vec::from_iter(self.variances.iter().zip(noise).map(|(own, noise)| own + spread * noise));
        let distance = Term::new(Function::Kl).weight(PRIOR_ERROR.powi(-2));
        let fitted = minimise(Domain::orthant(), distance, (jacobian, &targets, &variances), resources)?;
        for (factor, new) in self.factors.iter_mut().zip(fitted.into_iter().flatten()) {
            *factor = new.clamp(*factor / TRUST, *factor * TRUST);
        }
        Ok(spread)
    }
}

/// The matrix has a row for each variable. A run that is stopped at once may have no point.
fn minimise(
    domain: Domain,
    distance: Term,
    (matrix, targets, variances): (Csr, &[f64], &[f64]),
    resources: &Resources,
) -> Result<Option<Vec<f64>>> {
    // A count that no variable moves would add a constant to the objective.
    let mut is_moved = vec![false; targets.len()];
    matrix.indices.iter().for_each(|&count| is_moved[count as usize] = true);
    let targets =
        Vec::from_iter(targets.iter().zip(is_moved).map(|(target, is_moved)| target * f64::from(is_moved)));
    let misfit = Term::new(Function::Square)
        .matrix(Matrix::sparse(matrix).transposed())
        .target(targets)
        .weight(Vec::from_iter(variances.iter().map(|variance| variance.recip())));
    let resources = Resources { device: Device::Cpu, max_iterations: None, ..resources.clone() };
    let settings = Settings { tolerance: TOLERANCE, resources, ..Settings::default() };
    let solution = solve(&Problem::builder(domain).term(distance).term(misfit).build()?, &settings)?;
    let (method, seconds) = (solution.method, solution.run.seconds);
    log::debug!(
        "a fit of {} variables is {} by {method} in {seconds:.2} s",
        solution.x.len(),
        solution.status
    );
    Ok(Some(solution.x.as_slice().to_vec()).filter(|x| x.iter().all(|own| own.is_finite())))
}
