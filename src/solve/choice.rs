//! Which methods fit a problem, and which of them `auto` takes.

use super::{Barrier, Method, Settings};
use crate::error::{Error, Result};
use crate::method::barrier::{Hba, Metric, Newton};
use crate::method::frank_wolfe::{Corrective, FrankWolfe, Pairwise};
use crate::method::{Form, Infinite, Model, Point, Solver};

/// Below this many variables, a working set saves too little.
const WIDE: usize = 600;
/// `auto` turns to the barrier method once a working set would outgrow this.
const LARGEST_WORKING_SET: usize = 2000;

/// Why the method cannot solve the problem, if it cannot.
fn obstacle(method: Method, form: &Form) -> Option<&'static str> {
    let is_frank_wolfe = matches!(method, Method::FwBacktrack | Method::FwPairwise | Method::FwCorrective);
    if is_frank_wolfe && form.equalities.is_some() {
        Some("its oracle cannot keep linear constraints")
    } else if is_frank_wolfe && !form.is_bounded() {
        Some("it needs a bounded domain")
    } else if method == Method::FwCorrective && form.simplices.is_none() {
        Some("its working set needs a domain with sparse vertices: simplices or an l1-ball")
    } else {
        None
    }
}

/// The methods to try, each if the one before stalls.
pub(super) fn methods(requested: Method, form: &Form) -> Result<Vec<Method>> {
    if let Some(reason) = obstacle(requested, form) {
        let fitting: Vec<_> = Method::ALL
            .iter()
            .filter(|&&method| obstacle(method, form).is_none())
            .map(|method| method.name())
            .collect();
        return Err(Error::settings(format!(
            "{requested} does not fit this problem: {reason}; these do: {}",
            fitting.join(", ")
        )));
    }
    if requested != Method::Auto {
        return Ok(vec![requested]);
    }
    let may_be_sparse = obstacle(Method::FwCorrective, form).is_none()
        && form.convex
        && !form.is_separable()
        && !form.repels_bounds()
        && form.variables >= WIDE.max(20 * form.row_counts().0);
    Ok(may_be_sparse.then_some(Method::FwCorrective).into_iter().chain([Method::BarrierNewton]).collect())
}

pub(super) fn start<'a>(
    method: Method,
    model: &'a Model<'a>,
    settings: &Settings,
    given: Option<&Point>,
) -> Result<Box<dyn Solver + 'a>, Infinite> {
    Ok(match method {
        Method::Auto | Method::BarrierNewton => Box::new(Newton::new(model, given)?),
        Method::Hba => {
            let power = settings.barrier.unwrap_or(Barrier::Gibbs).power();
            Box::new(Hba::new(model, given, &Metric { power, beta: settings.beta, scale: 1.0.into() })?)
        }
        Method::FwBacktrack => Box::new(FrankWolfe::new(model, given)?),
        Method::FwPairwise => Box::new(Pairwise::new(model, given)?),
        Method::FwCorrective => {
            let largest = if settings.method == Method::Auto {
                LARGEST_WORKING_SET.min(model.form.variables / 2)
            } else {
                usize::MAX
            };
            Box::new(Corrective::new(model, given, settings.tolerance, largest)?)
        }
    })
}
