//! From an interior point to the exact solution on its face.
//!
//! The variables whose slacks are vanishing are put on their bounds, and Newton's method solves for
//! the rest, without a barrier. If that runs into another bound, or a held variable is pulled off its
//! own, the face is amended. The systems have the pattern of the barrier method's, and reuse its order.

use super::Newton;
use super::face::Face;
use super::penalty::Penalty;
use super::start::ACCURACY;
use super::step::FREE;
use crate::backend::Vector;
use crate::method::BLINK;
use crate::method::accuracy::FORCING;
use crate::method::line_search::armijo;
use crate::method::model::Rows;
use crate::method::start::composites;
use crate::method::{Iteration, Point, Polish};

/// The faces to try, and the steps to take on each.
const MOST_FACES: usize = 6;
const MOST_STEPS: usize = 12;
/// The share of the tolerance below which neither an error nor a step's gain is worth another step.
const SETTLED: f64 = 1e-2;
/// A step must leave no more than this share of the error, unless it lowers the objective.
const CONVERGING: f64 = 0.5;
/// Beside rows, a held variable's metric is this multiple of a typical curvature. An infinite one
/// would give any multiplier at all to a row whose variables are all held.
const STIFF: f64 = 1e9;
/// Under a curved objective, a free variable is held back no more than by a bound this share of
/// its size away.
const LOOSE: f64 = 0.1;
/// The least μ, as a share of a typical variable's part of the objective.
const LEAST_MU: f64 = 1e-12;
/// A step that would move a variable by more than this multiple of its size follows rounding.
const FURTHEST: f64 = 1e12;

/// How the steps on one face ended.
#[derive(Debug)]
enum Ending {
    Settled,
    Blocked,
    Stuck,
}

impl<'a> Newton<'a> {
    pub(super) fn download<'v>(
        &self,
        x: &Vector,
        multipliers: &Rows,
        slopes: impl Iterator<Item = &'v Vector>,
    ) -> Point {
        let backend = self.model.backend;
        let slopes =
            composites(self.model.form).zip(slopes).map(|(term, slopes)| (term.0, backend.to_vec(slopes)));
        Point { x: backend.to_vec(x), y: backend.to_vec(&multipliers.equalities), slopes: slopes.collect() }
    }

    /// Goes back to the iterate, if a polish has been since the last step.
    pub(super) fn resume_after_polish(&mut self) {
        if let Some(displaced) = self.displaced.take() {
            (self.iterate.x, self.multipliers) = displaced;
            self.penalties.iter_mut().for_each(Penalty::leave_face);
            self.iterate.refresh();
            self.assess();
        }
    }

    pub(super) fn solve_on_a_face(&mut self, tolerance: f64) -> Polish {
        let (model, backend, start) = (self.model, self.model.backend, self.best.assessment);
        let mut x = backend.to_vec(&self.best.x);
        let mut face = Face::new(model, &x);
        if !face.is_worth_finding() || !start.error().is_finite() {
            return Polish::Needless;
        }
        // Until the point has gained a digit, the faces would be the same ones again.
        if (FORCING * self.unpolished..tolerance).contains(&start.error()) {
            return Polish::Failed;
        }
        let (iterate, multipliers) = (&self.iterate.x, &self.multipliers);
        self.displaced.get_or_insert_with(|| (backend.copy_of(x.len(), iterate), multipliers.copy(backend)));
        if self.latest.gap != start.gap {
            self.move_to(&x);
            self.assess();
        }
        let objective_scale = self.size() / model.form.all_variables() as f64;
        let (before, reduced) = (backend.to_vec(&self.best.before), backend.to_vec(&self.iterate.gradient));
        face.guess(&x, (&before, self.best.shrink), (&reduced, objective_scale / face.size));
        drop((before, reduced));
        // On the central path, a slope's distance from its bound times its residual is μ.
        self.find_faces(start.error().sqrt());
        let mu = (start.gap.min(start.excess) / model.form.all_variables() as f64)
            .clamp(LEAST_MU * objective_scale, objective_scale);

        // An early polish saves about two steps, and so is worth no more factorisations than that.
        let is_early = start.error() > tolerance && self.optimism() > 1.0;
        // On a large program, one more step shows the face better than amending it would, and costs no more.
        let is_large =
            model.form.is_quadratic() && model.form.equalities.is_some() && self.step_work > 0.05 * BLINK;
        let faces = if is_large {
            1
        } else if is_early {
            2
        } else {
            MOST_FACES
        };
        for left in (0..faces).rev() {
            face.place(&mut x);
            model.rescale(&mut x);
            self.move_to(&x);
            if !self.assess().error().is_finite() || !self.prepare_face(&face, &x, mu, objective_scale) {
                break;
            }
            let ending = self.descend(&mut face, tolerance);
            let has_fallen = self.latest.objective < start.objective - tolerance * start.scale
                && self.latest.infeasibility <= start.infeasibility;
            let has_risen = self.latest.objective
                > start.objective + SETTLED * tolerance * start.scale.min(start.objective.abs());
            log::trace!("{ending:?} on a face, at an error of {:.1e}", self.latest.error());
            x = backend.to_vec(&self.iterate.x);
            let is_done = match ending {
                Ending::Blocked => continue,
                Ending::Settled => true,
                // An argument that has crossed its kink belongs on it, though the tolerance may let it stay.
                Ending::Stuck if has_risen && left > 0 && self.find_faces(0.0) => continue,
                // Beside cones, only the certificate knows what their boundaries make of the step.
                Ending::Stuck if self.latest.error() <= tolerance || !model.form.cones.is_empty() => true,
                Ending::Stuck
                    if face.release(&backend.download(&self.iterate.gradient)) | self.find_faces(0.0) =>
                {
                    continue;
                }
                // The slopes at a kink are a stiffness times rounding errors. The certificate finds its own.
                Ending::Stuck if !has_risen && !self.penalties.is_empty() => true,
                Ending::Stuck => has_fallen || self.latest.error() < start.error(),
            };
            if !is_done {
                break;
            }
            let mut point = self.download(&self.iterate.x, &self.multipliers, self.iterate.slopes());
            self.penalties.iter().for_each(|penalty| penalty.clean(&mut point.x));
            face.clean(&mut point.x);
            return Polish::Done(point);
        }
        if start.error() <= tolerance {
            self.unpolished = start.error();
        }
        Polish::Failed
    }

    /// Moves to x, with the best point's multipliers.
    fn move_to(&mut self, x: &[f64]) {
        self.iterate.move_to(&x.into());
        self.multipliers = self.best.multipliers.copy(self.model.backend);
        self.penalties.iter_mut().for_each(Penalty::move_to_face);
    }

    /// See [`Penalty::find_face`].
    fn find_faces(&mut self, share: f64) -> bool {
        self.penalties.iter_mut().fold(false, |is_new, penalty| penalty.find_face(share) | is_new)
    }

    /// Factorises the metric of a face. `objective_scale` is a typical variable's part of the objective.
    fn prepare_face(&mut self, face: &Face<'_>, x: &[f64], mu: f64, objective_scale: f64) -> bool {
        let (backend, form) = (self.model.backend, self.model.form);
        let Some((blocks, _)) = self.cones.scale(&self.best.x) else { return false };
        let (typical, huge, is_linear) =
            (objective_scale / face.size.powi(2), backend.traits().huge, form.is_linear());
        let entry = |i: usize| {
            let (lower, upper, size) = (form.lower.at(i), form.upper.at(i), face.size + x[i].abs());
            match (x[i] - lower).min(upper - x[i]) {
                _ if lower == upper => huge,
                _ if face.is_held(i) => {
                    if form.equalities.is_some() {
                        STIFF * typical
                    } else {
                        huge
                    }
                }
                f64::INFINITY => FREE * mu / size.powi(2),
                slack if is_linear => (mu / slack.powi(2)).min(typical),
                slack => mu / slack.max(LOOSE * size).powi(2),
            }
        };
        *self.system.diagonal() = backend.vector((0..x.len()).map(entry).collect());
        self.iterate.add_curvature(0.0, self.system.diagonal());
        for penalty in &mut self.penalties {
            penalty.prepare_face(&mut self.iterate, SETTLED * STIFF * typical, self.system.diagonal());
        }
        self.system.prepare(blocks, Some(&self.iterate));
        self.model.halt.reason().is_none()
    }

    /// Takes Newton steps on a face, all with one factorisation.
    ///
    /// Nearly collinear columns leave directions whose curvature is lost in that factorisation, and
    /// whose slope is too faint for any gap to notice. Where no rows forbid it, the steps are
    /// therefore conjugate, and as long as the true curvature allows.
    fn descend(&mut self, face: &mut Face<'_>, tolerance: f64) -> Ending {
        let (model, backend, form) = (self.model, self.model.backend, self.model.form);
        let is_free = backend.vector((0..form.variables).map(|i| f64::from(!face.is_held(i))).collect());
        let may_lengthen = form.row_counts() == (0, 0)
            && form.cones.is_empty()
            && form.penalties.is_empty()
            && form.convex
            && composites(form).next().is_some();
        let mut last_slope = None::<f64>;
        for _ in 0..MOST_STEPS {
            let before = self.latest;
            let enough = SETTLED
                * tolerance
                * form.gap_scale.strict(before.objective).max(SETTLED * tolerance * before.scale);
            backend.mix(-1.0, 0.0, &self.iterate.gradient, 0.0, &mut self.rhs);
            self.cones.add_duals(&mut self.rhs);
            for penalty in &mut self.penalties {
                penalty.aim(&self.iterate, (0.0, 0.0), &mut self.rhs);
            }
            backend.scale(&is_free, &mut self.rhs);
            let Self { system, iterate, rhs, residual, affine, change, direction, .. } = self;
            system.solve(Some(iterate), rhs, residual, ACCURACY, affine, change);
            backend.scale(&is_free, affine);
            let slope = backend.inner(&*rhs, &*affine).get()[0];
            backend.combine(1.0, last_slope.take().map_or(0.0, |last| slope / last), &*affine, direction);
            iterate.aim(direction);

            let (mut length, mut gain) = (1.0, 0.5 * slope.abs());
            if may_lengthen {
                let [along, largest] =
                    [backend.inner(&*rhs, &*direction).get()[0], backend.inner(&*direction, 1.0).get()[1]];
                let exact =
                    along / iterate.curvatures(direction).iter().map(|curvature| curvature[0]).sum::<f64>();
                if 0.5 * exact * along > enough && exact * largest < FURTHEST {
                    (length, gain, last_slope) = (exact, 0.5 * exact * along, (exact > 2.0).then_some(slope));
                }
            }
            let blocked = face.block(&backend.download(&iterate.x), &backend.download(direction), length);
            length = blocked.unwrap_or(length);
            if !form.is_quadratic() && length > 0.0 {
                let allowance = (2.0 * gain / length).max(tolerance * before.scale);
                let Some(found) = armijo(backend, iterate, direction, length, allowance) else {
                    return Ending::Stuck;
                };
                length = found.step;
            }
            iterate.advance(length, direction);
            if blocked.is_some() {
                return Ending::Blocked;
            }
            self.multipliers.combine(backend, 1.0, &self.change, 1.0);
            for penalty in &mut self.penalties {
                penalty.follow(&self.iterate, &self.direction);
                penalty.step_on_face();
            }
            let error = self.assess().error();
            // A step that gained no more than the gap had allowed for has confirmed that gap.
            let is_foreseen = !may_lengthen && gain * SETTLED <= enough;
            if error <= SETTLED * tolerance && (gain <= enough || is_foreseen) {
                return Ending::Settled;
            }
            let goes_on = error < CONVERGING * before.error()
                || gain > enough && before.objective - self.latest.objective > enough;
            if !goes_on || !form.cones.is_empty() || model.halt.reason().is_some() {
                break;
            }
        }
        Ending::Stuck
    }
}
