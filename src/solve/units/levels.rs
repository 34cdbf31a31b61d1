//! The one factor that the ratios leave open in each connected part, and the objective's unit.
//!
//! A part whose sets or rows demand a size has that size. Every other takes the size at which its
//! variables matter to the objective as much as a typical one does, as far as its bounds allow.

use super::objective::Law;
use super::ratios::Ratios;
use super::{Outliers, exp, given_sizes, log, sample};
use crate::parallel;
use crate::problem::{Hint, Problem, Shape, Values};

/// From this size on, people write a bound or a cost to stand for infinity.
const STAND_IN: f64 = 1e10;
/// From this size on a bound is no clue, even if there is no other.
const NEVER_MEANT: f64 = 1e20;
/// A clue that is further than this power of 2 from the usual ones is an outlier.
const USUAL: f64 = 23.0;
/// A demand that is this power of 2 below the largest, or below what the objective wants, is rounding.
const NEGLIGIBLE: f64 = 33.0;
/// How far above a variable, as a power of 2, a bound is taken to be at most.
const LOOSEST: f64 = 10.0;
/// How far beyond its natural argument a saturating function still has a slope, as a power of 2.
const SATURATION: f64 = 2.0;

/// The logarithms of sizes that the data suggest, apart from those that may stand for infinity.
#[derive(Default)]
struct Clues {
    plain: Vec<f64>,
    suspect: Vec<f64>,
}

fn mean(logs: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = logs.fold((0.0, 0.0), |(sum, count), log| (sum + log, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

fn lesser(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(f64::min)
}

fn greater(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(f64::max)
}

impl Clues {
    /// Adds a clue that comes from this number of the user's.
    fn add(&mut self, log: f64, number: f64) {
        if number.abs() >= STAND_IN { &mut self.suspect } else { &mut self.plain }
            .extend(log.is_finite().then_some(log));
    }

    fn pooled(self, pool: impl Fn(Vec<f64>) -> Vec<f64>) -> Self {
        Self { plain: pool(self.plain), suspect: pool(self.suspect) }
    }

    /// Their mean, without the outliers.
    fn typical(&self, outliers: Outliers) -> Option<f64> {
        let all = || self.plain.iter().chain(&self.suspect).copied();
        if outliers == Outliers::AreMeant {
            return mean(all());
        }
        let usual = mean(self.plain.iter().copied()).or_else(|| all().reduce(f64::min))?;
        mean(all().filter(|log| (log - usual).abs() <= USUAL)).or(Some(usual))
    }
}

/// What the data say of one part's level.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// What its sets or its rows demand.
    demanded: Option<f64>,
    /// What the objective wants, firmly or else faintly.
    wanted: Option<f64>,
    /// What its bounds force it up to, what they keep it below, and where the nearest lie.
    forced: Option<f64>,
    capped: Option<f64>,
    bounded: Option<f64>,
    /// Whether all of those may stand for infinity.
    is_suspect: bool,
}

impl Evidence {
    fn within_bounds(&self, level: f64) -> Option<f64> {
        greater(lesser(Some(level), self.capped), self.forced)
    }

    fn plainly_bounded(&self) -> Option<f64> {
        self.bounded.filter(|_| !self.is_suspect)
    }

    /// The level before the objective's unit is known, unless only bounds suggest one.
    fn first_guess(&self) -> Option<f64> {
        self.demanded.or_else(|| self.within_bounds(self.wanted?)).or(self.forced)
    }
}

struct Survey<'a> {
    problem: &'a Problem,
    laws: &'a [Law],
    ratios: &'a Ratios,
    outliers: Outliers,
    bounds: (Values, Values),
    /// For each variable, the size that its set demands and the size that its set allows, or 0.
    given: Values,
    allowed: Values,
    row_bounds: Vec<[f64; 2]>,
    /// Whether the one part is split among ranks.
    is_shared: bool,
}

impl Survey<'_> {
    fn pool(&self, own: Vec<f64>) -> Vec<f64> {
        if self.is_shared { self.problem.pooled(own) } else { own }
    }

    /// The mean of what `clue` says of the members' sizes, as a level.
    fn level(&self, members: &[u32], clue: impl Fn(usize) -> Option<f64>) -> Option<f64> {
        let level = |k: usize| {
            clue(members[k] as usize)
                .filter(|log| log.is_finite())
                .map(|log| log - self.ratios.logs[members[k] as usize])
        };
        if members.len() == 1 && !self.is_shared {
            level(0)
        } else {
            mean(self.pool(sample(members.len(), level)).into_iter())
        }
    }

    fn hint(&self, index: usize, hint: Hint) -> impl Iterator<Item = f64> {
        let laws = self
            .laws
            .iter()
            .filter(move |law| law.hint == hint && ((law.coefficient)(index) != 0.0 || law.exponent == 0.0));
        laws.map(move |law| log((law.size)(index))).filter(|log| log.is_finite())
    }

    /// The size at which a variable's cost balances another term.
    fn balance(&self, index: usize) -> Option<f64> {
        let cost = self.laws.iter().find(|law| law.is_linear)?.log_coefficient(index)?;
        let curved = self.laws.iter().filter(|law| law.exponent != 1.0);
        curved
            .filter_map(|law| Some((cost - law.log_coefficient(index)?) / (law.exponent - 1.0)))
            .reduce(f64::min)
    }

    fn evidence(&self, members: &[u32], rows: &[u32]) -> Evidence {
        let (lower, upper) = &self.bounds;
        let is_meant = |bound: &f64| bound.abs() < NEVER_MEANT || self.outliers == Outliers::AreMeant;
        let (mut demands, mut caps, mut bounds) = (Vec::new(), Clues::default(), Clues::default());
        for row in rows.iter().map(|&row| row as usize - self.problem.variables) {
            let ([lower, upper], level) =
                (self.row_bounds[row], |side: f64| log(side) - self.ratios.row_logs[row]);
            match 0f64.clamp(lower, upper) {
                0.0 => {
                    [lower, upper].into_iter().filter(is_meant).for_each(|side| bounds.add(level(side), side))
                }
                side => demands.push(level(side)),
            }
        }
        let extents = sample(members.len(), |k| {
            let i = members[k] as usize;
            let sizes = [lower.at(i), upper.at(i), self.allowed.at(i)]
                .map(|bound| if is_meant(&bound) { bound.abs() } else { f64::INFINITY });
            let extent = sizes.into_iter().filter(|size| size.is_normal()).reduce(f64::max)?;
            // Of two bounds around the origin, the far one may only be there to be out of the way.
            let nearest = Some(sizes[0].min(sizes[1])).filter(|_| lower.at(i) < 0.0 && upper.at(i) > 0.0);
            let nearest = nearest.filter(|near| log(extent / near) > LOOSEST).unwrap_or(extent);
            let is_closed = sizes[2].is_normal() || (sizes[0] + sizes[1]).is_finite();
            Some(([nearest, extent].map(|bound| (log(bound) - self.ratios.logs[i], bound)), is_closed))
        });
        for ([nearest, extent], is_closed) in extents {
            bounds.add(nearest.0, nearest.1);
            if is_closed {
                caps.add(extent.0, extent.1);
            }
        }
        let [caps, bounds] = [caps, bounds].map(|clues| clues.pooled(|own| self.pool(own)));
        let firm = self.level(members, |i| mean(self.hint(i, Hint::Firm).chain(self.hint(i, Hint::AtMost))));
        let saturated = self
            .level(members, |i| self.hint(i, Hint::AtMost).reduce(f64::min))
            .map(|level| level + SATURATION);
        // A hint does not make much less of a part than the bounds that were written for it.
        let faint = || {
            let hint =
                self.level(members, |i| self.balance(i).or_else(|| mean(self.hint(i, Hint::Faint))))?;
            greater(Some(hint), mean(caps.plain.iter().map(|cap| cap - LOOSEST)))
        };
        let largest = demands.iter().copied().filter(|log| log.is_finite()).fold(f64::NEG_INFINITY, f64::max);
        let of_use = firm.filter(|_| self.outliers == Outliers::StandForInfinity);
        let least = greater(Some(largest), of_use).unwrap_or(largest) - NEGLIGIBLE;
        let demanded = mean(demands.into_iter().filter(|log| log.is_finite() && *log >= least));
        Evidence {
            demanded: self.level(members, |i| Some(log(self.given.at(i)))).or(demanded),
            wanted: firm.or_else(faint),
            forced: self.level(members, |i| Some(log(0f64.clamp(lower.at(i), upper.at(i))))),
            capped: lesser(caps.typical(self.outliers), saturated),
            bounded: bounds.typical(self.outliers),
            is_suspect: bounds.plain.is_empty() && self.outliers == Outliers::StandForInfinity,
        }
    }

    /// The size at which a variable holds this contribution.
    fn matters_at(&self, index: usize, contribution: Option<f64>) -> Option<f64> {
        let growing = self.laws.iter().filter(|law| law.exponent > 0.0);
        growing
            .filter_map(|law| Some((contribution? - law.log_coefficient(index)?) / law.exponent))
            .reduce(f64::min)
    }

    /// The level that [`Self::settle`] would give a lone variable, where the rest of its evidence has no say.
    fn settle_at_once(&self, index: usize, contribution: Option<f64>) -> Option<f64> {
        let ([lower, upper], level) =
            ([self.bounds.0.at(index), self.bounds.1.at(index)], self.matters_at(index, contribution)?);
        let extent =
            if lower.is_finite() && upper.is_finite() { lower.abs().max(upper.abs()) } else { f64::INFINITY };
        let is_plain =
            self.given.at(index) == 0.0 && self.allowed.at(index) == 0.0 && (lower..=upper).contains(&0.0);
        let cap = self.hint(index, Hint::AtMost).fold(log(extent), |cap, hint| cap.min(hint + SATURATION));
        (is_plain
            && level.is_finite()
            && (extent.is_infinite() || (extent.is_normal() && extent < NEVER_MEANT)))
            .then(|| level.min(cap) - self.ratios.logs[index])
    }

    /// A part's level, given the logarithm of a typical variable's contribution if that is known.
    fn settle(&self, members: &[u32], evidence: Evidence, contribution: Option<f64>) -> f64 {
        (evidence.demanded)
            .or_else(|| evidence.within_bounds(self.level(members, |i| self.matters_at(i, contribution))?))
            .or(evidence.first_guess())
            .or(evidence.plainly_bounded())
            .or_else(|| self.level(members, |_| Some(0.0)))
            .unwrap_or(0.0)
    }
}

/// The logarithm of what a typical variable adds to the objective, among those whose size is known.
pub(super) fn typical_contribution(
    problem: &Problem,
    laws: &[Law],
    outliers: Outliers,
    log_size: impl Fn(usize) -> Option<f64>,
) -> Option<f64> {
    let contributions = sample(problem.variables, |i| {
        let size = log_size(i).filter(|size| size.is_finite())?;
        let contribution = |law: &Law| {
            Some((
                law.log_coefficient(i)? + law.exponent * size,
                if law.is_linear { (law.coefficient)(i) } else { 0.0 },
            ))
        };
        laws.iter().filter_map(contribution).max_by(|a, b| a.0.total_cmp(&b.0))
    });
    let mut clues = Clues::default();
    contributions.into_iter().for_each(|(contribution, cost)| clues.add(contribution, cost));
    clues.pooled(|own| problem.pooled(own)).typical(outliers)
}

/// The variables and then the rows of each part, as consecutive runs, and where each part's run begins.
fn by_parts(parts: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let mut starts = vec![0u32; parts.len() + 1];
    parts.iter().for_each(|&part| starts[part as usize + 1] += 1);
    (0..parts.len()).for_each(|part| starts[part + 1] += starts[part]);
    let (mut order, mut next) = (vec![0; parts.len()], starts.clone());
    for (node, &part) in parts.iter().enumerate() {
        order[next[part as usize] as usize] = node as u32;
        next[part as usize] += 1;
    }
    (order, starts)
}

/// The size of each variable, and the logarithm of a typical one's contribution.
pub(super) fn sizes(
    problem: &Problem,
    laws: &[Law],
    ratios: &Ratios,
    outliers: Outliers,
) -> (Values, Option<f64>) {
    let (n, blocks) = (problem.variables, &problem.blocks);
    let allowed = |shape: &Shape, len: usize| {
        let sharers = problem.share.total(len) as f64;
        shape.radius().map_or(0.0, |radius| match *shape {
            Shape::KSparse { k, .. } => radius * (k as f64 / sharers).min(1.0),
            _ => radius / if shape.has_slack() { sharers } else { sharers.sqrt() },
        })
    };
    let survey = Survey {
        problem,
        laws,
        ratios,
        outliers,
        bounds: problem.bounds(),
        given: Values::joined(
            blocks.iter().map(|block| (given_sizes(problem, block).unwrap_or(0.0.into()), block.range.len())),
        ),
        allowed: Values::joined(
            blocks.iter().map(|block| (allowed(&block.shape, block.range.len()).into(), block.range.len())),
        ),
        row_bounds: problem.row_bounds().collect(),
        is_shared: problem.is_split() && (problem.rows() > 0 || problem.plain_shape().is_some()),
    };
    let (order, starts) = by_parts(&ratios.parts);
    let nodes_of = |part: usize| {
        let nodes = &order[starts[part] as usize..starts[part + 1] as usize];
        nodes.split_at(nodes.partition_point(|&node| (node as usize) < n))
    };
    // A lone variable's evidence is quicker to find again than to keep.
    let is_lone = |part: usize| starts[part + 1] - starts[part] == 1 && !survey.is_shared;
    let parts = || (0..n).filter(|&part| starts[part + 1] > starts[part]);
    let find = |part: usize| survey.evidence(nodes_of(part).0, nodes_of(part).1);
    let kept: Vec<(usize, Evidence)> =
        parts().filter(|&part| !is_lone(part)).map(|part| (part, find(part))).collect();
    let evidence = |part: usize| {
        kept.binary_search_by_key(&part, |entry| entry.0).map_or_else(|_| find(part), |found| kept[found].1)
    };

    let (lower, upper) = &survey.bounds;
    let contribution_by = |level: fn(&Evidence) -> Option<f64>| {
        let log_size = |i: usize| {
            Some(level(&evidence(ratios.parts[i] as usize))? + ratios.logs[i])
                .filter(|_| lower.at(i) < upper.at(i))
        };
        typical_contribution(problem, laws, outliers, log_size)
    };
    // Without any size at all, a problem is the same at every scale, and a contribution of 1 is as good as any.
    let has_slope = problem.anywhere(laws.iter().any(|law| (0..n).any(|i| (law.coefficient)(i) != 0.0)));
    let levels = [Evidence::first_guess, Evidence::plainly_bounded, |evidence: &Evidence| evidence.bounded];
    let contribution = levels.into_iter().find_map(contribution_by).or(has_slope.then_some(0.0));
    let level_of = |part: usize| survey.settle(nodes_of(part).0, evidence(part), contribution);
    // Ranks must survey a shared part together, so only the lone variables are left to the threads.
    let levels: Vec<f64> = kept.iter().map(|entry| level_of(entry.0)).collect();
    let size = |i: usize| {
        let part = ratios.parts[i] as usize;
        let level = kept.binary_search_by_key(&part, |entry| entry.0).map_or_else(
            |_| survey.settle_at_once(i, contribution).unwrap_or_else(|| level_of(part)),
            |found| levels[found],
        );
        let (width, found) = (upper.at(i) - lower.at(i), exp(level + ratios.logs[i]));
        match (survey.given.at(i), survey.allowed.at(i)) {
            _ if width == 0.0 => lower.at(i).abs(),
            (0.0, 0.0) => found.min(width),
            (0.0, allowed) => found.min(allowed),
            (given, _) => given,
        }
    };
    let mut sizes = vec![0.0; n];
    parallel::for_chunks(&mut sizes, parallel::GRAIN, |first, sizes| {
        (first..).zip(sizes).for_each(|(i, own)| *own = size(i))
    });
    (sizes.into(), contribution)
}
