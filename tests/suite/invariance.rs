//! A change of units changes neither a status nor the accuracy of x, on random models of every kind.
//!
//! `DIKIN_MODELS=FIRST..END` takes other seeds than the quick slice.

use std::ops::Range;
use std::time::Duration;

use dikin::{Device, Method, Solution, Status};

use crate::models::{Model, Truth, Units};
use crate::support::{Random, settings};

/// The share of runs that may end without an answer.
const MOST_STALLS: f64 = 0.002;

fn seeds(quick: Range<u64>) -> Range<u64> {
    let given = std::env::var("DIKIN_MODELS").ok();
    given
        .as_ref()
        .and_then(|text| text.split_once(".."))
        .map_or(quick, |(first, end)| first.parse().unwrap()..end.parse().unwrap())
}

fn solve(model: &Model, units: &Units) -> Result<(Solution, Vec<f64>), String> {
    let mut settings = settings(Method::Auto, Device::Cpu);
    // The limit is there to turn a hang into a failure.
    (settings.resources.threads, settings.resources.time_limit) = (Some(1), Some(Duration::from_secs(60)));
    settings.tolerance = units.tolerance;
    let solution = dikin::solve(&units.pose(model), &settings).map_err(|error| error.to_string())?;
    let x = units.back(solution.x.as_slice());
    Ok((solution, x))
}

/// The error that is left where the objective's terms cancel, or vanish.
fn cancelled(model: &Model, units: &Units, x: &[f64]) -> f64 {
    1e-9 * (model.size(x) + units.shift())
}

/// The multipliers of an optimum leave the Lagrangian no lower, and no reduced cost pulls a variable far.
fn check_multipliers(model: &Model, units: &Units, solution: &Solution, x: &[f64]) -> Result<(), String> {
    let [y, reduced] = units.back_multipliers(model, &solution.multipliers);
    let allowed = 2.0 * units.tolerance * units.scale(model, x) + cancelled(model, units, x);
    let fall = model.lagrangian_fall(x, &y, |relaxed| solve(relaxed, &Units::own(relaxed)).unwrap().1);
    // A curved term takes up a reduced cost at the price of its square.
    let promise = model.promise(x, &reduced);
    let holds = fall <= allowed && promise <= allowed.max(allowed.sqrt());
    holds.then_some(()).ok_or(format!(
        "the Lagrangian falls by {fall:.1e}, and reduced costs promise {promise:.1e}, at {:.0e}",
        units.tolerance
    ))
}

/// Checks a result against what is known of the model. Returns its value if it claims an optimum.
fn check(model: &Model, units: &Units, (solution, x): &(Solution, Vec<f64>)) -> Result<Option<f64>, String> {
    let (value, status) = (model.value(x), solution.status);
    // A row is met relative to its terms, which a shift makes larger.
    let is_feasible = model.violation(x) <= (10.0 + units.shift()) * units.tolerance && !value.is_nan();
    if status == Status::Optimal {
        check_multipliers(model, units, solution, x)?;
    }
    let holds = match (status, model.truth) {
        (Status::Stalled, _) | (Status::Infeasible, Truth::Infeasible) => true,
        (Status::Optimal, Truth::Optimum(optimum)) => {
            let relative = units.tolerance * units.size(optimum).min(2.0 * units.scale(model, x));
            is_feasible && (value - optimum).abs() <= relative + cancelled(model, units, x)
        }
        (Status::Optimal, Truth::Feasible) | (Status::Stationary, Truth::NotConvex) => is_feasible,
        (Status::Optimal, Truth::Infeasible) => is_feasible && units.blurs_the_rows(),
        (Status::Unbounded, Truth::Feasible) => {
            let ray = units.back_ray(&solution.proof.as_ref().unwrap().vector);
            let length = ray.iter().fold(0.0, |most, entry| entry.abs().max(most));
            let along = |distance: f64| {
                x.iter().zip(&ray).map(|(x, ray)| x + distance * ray / length).collect::<Vec<_>>()
            };
            let values = [1e4, 1e5].map(|distance| model.value(&along(distance)));
            // The start may lie on the edge of a logarithm's domain.
            model.violation(x).max(model.violation(&along(1e5))) <= 1e-6
                && (values[1] < values[0] - 0.1 || !values[0].is_finite())
        }
        _ => false,
    };
    let fault = || {
        format!(
            "{status} at {value}, violation {:.1e}, for {:?} at {:.0e}",
            model.violation(x),
            model.truth,
            units.tolerance
        )
    };
    holds.then_some((status == Status::Optimal).then_some(value)).ok_or_else(fault)
}

/// Solves each model in its own units and in those that `change` makes, and compares the two.
fn assert_invariant(seeds: Range<u64>, change: impl Fn(u64, &mut Units, &Model, &mut Random)) {
    let (mut faults, mut stalls) = (Vec::new(), Vec::new());
    for seed in seeds.clone() {
        let model = Model::random(seed);
        let (own, mut other) = (Units::own(&model), Units::own(&model));
        change(seed, &mut other, &model, &mut Random::new(!seed));
        let mut compare = || {
            let first = solve(&model, &own)?;
            // Within bounds of 10³⁰, nothing is unbounded, and a minimum that was not attained is.
            let other = if matches!(model.truth, Truth::Feasible) {
                other.clone().with_true_infinities()
            } else {
                other.clone()
            };
            let second = solve(&model, &other)?;
            let values = [
                check(&model, &own, &first)?,
                check(&model, &other, &second).map_err(|fault| format!("in other units, {fault}"))?,
            ];
            let statuses = [first.0.status, second.0.status];
            stalls.extend((0..2).filter(|&run| statuses[run] == Status::Stalled).map(|run| (seed, run)));
            let agree = match values {
                [Some(a), Some(b)] => {
                    (a - b).abs()
                        <= 4.0 * other.tolerance.max(own.tolerance) * other.scale(&model, &first.1)
                            + cancelled(&model, &other, &first.1)
                }
                _ => {
                    statuses[0] == statuses[1]
                        || statuses.contains(&Status::Stalled)
                        || model.truth == Truth::Infeasible && other.blurs_the_rows()
                }
            };
            agree.then_some(()).ok_or(format!("{statuses:?} at {values:?}"))
        };
        faults.extend(compare().err().map(|fault| format!("seed {seed}: {fault}")));
    }
    let runs = 2 * seeds.count();
    println!("{} of {runs} runs stalled: {stalls:?}", stalls.len());
    assert!(faults.is_empty(), "{faults:#?}");
    assert!(stalls.len() as f64 <= MOST_STALLS * runs as f64);
}

#[test]
fn each_change_of_units_leaves_the_answer_as_it_is() {
    let changes = Units::CHANGES;
    assert_invariant(seeds(100_000..100_700), |seed, units, model, random| {
        changes[seed as usize % changes.len()](units, model, random)
    });
}

#[test]
fn so_do_all_of_them_together() {
    assert_invariant(seeds(0..500), |_, units, model, random| {
        Units::CHANGES.iter().for_each(|change| change(units, model, random))
    });
}

/// These models are too small for `auto` to offer them to such a method, so each is asked for wherever it fits.
#[test]
fn the_methods_that_take_a_problem_as_it_stands_are_never_wrong() {
    for method in [Method::DualNewton, Method::Pdhg, Method::WorkingSet] {
        let mut settings = settings(method, Device::Cpu);
        (settings.resources.threads, settings.resources.max_iterations) = (Some(1), Some(500));
        let (mut faults, mut unsolved, mut runs) = (Vec::new(), Vec::new(), 0);
        for seed in seeds(0..1500) {
            let model = Model::random(seed);
            let mut units = Units::own(&model);
            Units::CHANGES
                .iter()
                .filter(|_| seed % 2 == 1)
                .for_each(|change| change(&mut units, &model, &mut Random::new(!seed)));
            settings.tolerance = units.tolerance;
            let solution = match dikin::solve(&units.clone().with_true_infinities().pose(&model), &settings) {
                // The user's own function can overflow at the origin, once that is shifted.
                Err(error) if error.to_string().contains("the own function is not finite") => continue,
                Err(error) if error.to_string().contains("does not fit") => continue,
                result => {
                    result.unwrap_or_else(|error| panic!("{method}, seed {seed}, {:?}: {error}", model.truth))
                }
            };
            let (status, x) = (solution.status, units.back(solution.x.as_slice()));
            if matches!(model.truth, Truth::Optimum(_)) {
                runs += 1;
                unsolved.extend((status != Status::Optimal).then_some(seed));
            }
            let fault = (status != Status::IterationLimit)
                .then(|| check(&model, &units, &(solution, x)).err())
                .flatten();
            faults.extend(fault.map(|fault| format!("seed {seed}: {fault}")));
        }
        println!("{method} left {} of {runs} unsolved: {unsolved:?}", unsolved.len());
        assert!(faults.is_empty(), "{method}: {faults:#?}");
        assert!(runs > 0 && (runs - unsolved.len()) as f64 >= 0.9 * runs as f64, "{method}");
    }
}
