//! The public face of a sequence.

use rayon::ThreadPool;

use super::Sequence;
use crate::error::{Result, require};
use crate::method::linalg::ordering::Orders;
use crate::method::{Driver, Progress};
use crate::problem::Problem;
use crate::solve::task::{self, Request, Role};
use crate::solve::{Estimate, Placement, Settings, Solution, saved};

/// Work up to this is done on the caller's thread, since waking another would be a good part of it.
const BRIEF: f64 = 2e8;

/// Solves one problem after another, as in a back-test or in predictive control.
///
/// It keeps the threads, the device, the analysis of the matrices and the last answer. Any problem may come next, but the
/// nearer it is to the last one, the more of that is of use. Each solution has its own certificate.
///
/// ```
/// use dikin::{Data, Domain, Function, Problem, Settings, Solver, Term};
///
/// let problem = Problem::builder(Domain::simplex(1.0))
///     .term(Term::new(Function::Square).target([0.0; 3]))
///     .build()?;
/// let mut solver = Solver::new(Settings::default())?;
/// for first in [0.1, 0.4, 0.7] {
///     let solution = solver.solve(&problem.with(Data::Target(0), [first, 0.0, 0.0])?)?;
///     assert!((solution.x[0] - (1.0 + 2.0 * first) / 3.0).abs() < 1e-6);
/// }
/// # Ok::<(), dikin::Error>(())
/// ```
pub struct Solver {
    settings: Settings,
    pool: ThreadPool,
    orders: Orders,
    /// It holds the matrices that are on a device.
    placement: Option<Placement>,
    sequence: Sequence,
    solves: usize,
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Solver")
            .field("settings", &self.settings)
            .field("solves", &self.solves)
            .finish_non_exhaustive()
    }
}

impl Solver {
    /// The limits are for each solve, and a warm start is for the first.
    pub fn new(settings: Settings) -> Result<Self> {
        settings.validate()?;
        let resources = &settings.resources;
        require(
            resources.checkpoint.is_none() && resources.resume.is_none(),
            format_args!("a solver keeps no checkpoints"),
        )?;
        let pool = resources.pool(Default::default())?;
        Ok(Self {
            settings,
            pool,
            orders: Orders::kept(),
            placement: None,
            sequence: Sequence::default(),
            solves: 0,
        })
    }

    /// Solves the next problem.
    pub fn solve(&mut self, problem: &Problem) -> Result<Solution> {
        self.solve_briefly(problem).map_or_else(|| self.solve_with(problem, |_| {}), Ok)
    }

    /// The solution, if it takes no more than a moment on this thread.
    #[doc(hidden)]
    pub fn solve_briefly(&mut self, problem: &Problem) -> Option<Solution> {
        self.sequence
            .brief_work(problem)
            .filter(|&work| work <= BRIEF && problem.stored() <= crate::parallel::GRAIN)?;
        let (request, resources) =
            (Request::new(problem, &self.settings, Role::Member), &self.settings.resources);
        let solve = |driver: &mut Driver<'_>| {
            self.sequence.briefly(request, driver).filter(|_| !driver.halt.is_due())
        };
        resources.drive_here((self.settings.tolerance, Default::default(), &self.orders), &mut |_| {}, solve)
    }

    /// Like [`Self::solve`], and calls `observer` at every iteration of a full solve.
    pub fn solve_with(
        &mut self,
        problem: &Problem,
        mut observer: impl FnMut(&Progress) + Send,
    ) -> Result<Solution> {
        require(!problem.is_split(), format_args!("a solver does not run under MPI"))?;
        let Self { settings, pool, orders, placement, sequence, solves } = self;
        let (resources, role) = (&settings.resources, if *solves == 0 { Role::Single } else { Role::Member });
        let kept = match placement {
            Some(own) => own,
            None => placement.insert(Placement::new(resources, None, Default::default())?),
        };
        let place = |estimate: Option<&Estimate>| kept.for_one_solve(resources, estimate);
        let solve = |driver: &mut Driver<'_>| {
            task::validate(problem)?;
            let request = Request::new(problem, settings, role);
            if let Some(solution) = sequence.briefly(request, driver) {
                return Ok(solution);
            }
            let given = settings.warm_start.as_ref().filter(|_| *solves == 0);
            let given = given.map(|x| saved::warm(problem, x.as_slice())).transpose()?;
            let earlier = given.or_else(|| sequence.start(problem));
            *solves += 1;
            sequence.in_full(Request { earlier: earlier.as_ref(), ..request }, &place, driver)
        };
        pool.install(|| {
            resources.drive_here((settings.tolerance, Default::default(), orders), &mut observer, solve)
        })
    }
}
