//! `dikin compare`.

use std::path::Path;

use dikin::io::{Output, read_flows, read_periods};
use dikin::traffic::{
    Assignment, Comparison, Method, Network, Scenario, Settings, WarmStart, appraise, assign_with,
};
use dikin::{Result, Status};

use crate::args::{CompareOptions, Periods};
use crate::console::Display;
use crate::session::{Outcome, Session};
use crate::summary::{Changes, Verdict};

/// Unless one is given, the gaps that are tried in turn.
const GAPS: [f64; 4] = [1e-6, 1e-8, 1e-10, 1e-12];
/// The share of the largest change that the noise may be.
const QUIET: f64 = 0.01;

/// The base or the scheme.
struct Side {
    network: Network,
    /// There are none if the flows were read.
    periods: Periods,
    day: Day,
}

#[derive(Clone, Default)]
struct Day {
    /// Summed over the periods.
    flows: Vec<f64>,
    /// Unless the flows were read.
    verdict: Option<Verdict>,
    /// Each period's equilibrium.
    assignments: Vec<Assignment>,
}

impl Side {
    fn read(path: &Path, options: &CompareOptions) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        if name.trim_end_matches(".gz").ends_with(".csv") && !name.starts_with("link.csv") {
            let (network, flows) = read_flows(path)?;
            let network = options
                .equilibrium
                .apply(vec![(String::new(), Scenario::new(network, []))])?
                .remove(0)
                .1
                .network;
            return Ok(Self { network, periods: Vec::new(), day: Day { flows, ..Day::default() } });
        }
        let periods = options.equilibrium.apply(read_periods(path)?)?;
        Ok(Self { network: periods[0].1.network.clone(), periods, day: Day::default() })
    }

    /// Those that have been assigned.
    fn assigned(&self) -> Vec<(&str, &Scenario, &Assignment)> {
        self.periods
            .iter()
            .zip(&self.day.assignments)
            .map(|((name, scenario), own)| (&**name, scenario, own))
            .collect()
    }

    /// Each period starts from its namesake on a side that was assigned earlier.
    fn assign(&self, settings: &Settings, earlier: &Self) -> Result<Day> {
        if self.periods.is_empty() {
            return Ok(self.day.clone());
        }
        let (mut flows, mut assignments) = (vec![0.0; self.network.links().len()], Vec::new());
        let mut verdict = Verdict { status: Status::Optimal, total_cost: 0.0 };
        for (period, scenario) in &self.periods {
            let mut settings = settings.clone();
            settings.warm_start = earlier
                .assigned()
                .iter()
                .find(|own| own.0 == period)
                .map(|own| WarmStart::new(&own.1.network, own.2));
            let mut display = Display::new(settings.gap);
            let assignment = assign_with(scenario, &settings, move |progress| display.show(progress))?;
            verdict.add(&assignment);
            flows.iter_mut().zip(&assignment.flows).for_each(|(total, flow)| *total += flow);
            assignments.push(assignment);
        }
        Ok(Day { flows, verdict: Some(verdict), assignments })
    }

    /// Takes a tighter equilibrium, and returns the most that any link's flow moved.
    fn tighten(&mut self, day: Day) -> f64 {
        let moved =
            self.day.flows.iter().zip(&day.flows).map(|(old, new)| (new - old).abs()).fold(0.0, f64::max);
        self.day = day;
        moved
    }
}

impl Day {
    fn is_solved(&self) -> bool {
        self.verdict.is_none_or(|verdict| verdict.status.is_solved())
    }
}

fn compared(base: &Side, scheme: &Side) -> Result<Comparison> {
    Comparison::new((&base.network, &base.day.flows), (&scheme.network, &scheme.day.flows))
}

/// Tightens the gap until the flows move far less than they differ. The noise is how far they moved last.
fn settle(base: &mut Side, scheme: &mut Side, mut settings: Settings) -> Result<Option<f64>> {
    let mut noise = None;
    for gap in GAPS.into_iter().skip(1) {
        settings.gap = gap;
        let days = (base.assign(&settings, base)?, scheme.assign(&settings, scheme)?);
        if !(days.0.is_solved() && days.1.is_solved()) {
            break;
        }
        let moved = *noise.insert(base.tighten(days.0) + scheme.tighten(days.1));
        let comparison = compared(base, scheme)?;
        if (0..comparison.base.len()).any(|link| moved <= QUIET * comparison.difference(link).abs()) {
            break;
        }
    }
    Ok(noise)
}

pub fn run(options: &CompareOptions, session: Session) -> Outcome<bool> {
    let (output, report) = (
        session.open(&options.output, Output::for_flows)?,
        session.open(&options.report, Output::for_report)?,
    );
    let read = |path| session.read(|| Side::read(path, options));
    let (mut base, mut scheme) = (read(&options.base)?, read(&options.scheme)?);
    let mut settings = options.equilibrium.settings();
    (settings.gap, settings.proportional) = (options.equilibrium.gap.unwrap_or(GAPS[0]), Some(false));
    base.day = base.assign(&settings, &base)?;
    scheme.day = scheme.assign(&settings, &base)?;

    let is_solved = base.day.is_solved() && scheme.day.is_solved();
    let is_assigned = !(base.periods.is_empty() || scheme.periods.is_empty());
    let can_tighten =
        options.equilibrium.gap.is_none() && matches!(settings.method, Method::Auto | Method::Paths);
    let noise = if is_solved && is_assigned && can_tighten {
        settle(&mut base, &mut scheme, settings)?
    } else {
        None
    };
    if noise.is_none() {
        log::info!("the noise was not measured, so small changes may come from the gap alone");
    }
    let mut comparison = compared(&base, &scheme)?;
    comparison.noise = noise;
    if is_assigned {
        comparison.classes = appraise(&base.assigned(), &scheme.assigned())?;
    }
    session.write(&[
        (&output, &|output| output.write_comparison(&comparison)),
        (&report, &|output| output.write_comparison_report(&comparison)),
    ])?;
    session.print(&Changes::new(&comparison, [base.day.verdict, scheme.day.verdict]));
    Ok(is_solved)
}
