//! A new delay function for a link or a turn, or new constants for the one that it has.

use super::fields::Fields;
use crate::error::{Error, Result, ensure};
use crate::io::records::Heading;
use crate::traffic::{Delay, Formula, conical_beta};

const FUNCTIONS: &str = "bpr bpr2 conical akcelik inrets constant";
/// Tables give a conical function's beta to two decimals, which is within this share of it.
const ROUNDED: f64 = 0.01;
const ALPHA: Heading = "alpha vdf_alpha";
const BETA: Heading = "beta vdf_beta";
/// Those that [`DelayChange::read`] reads, apart from `period`.
pub(super) const COLUMNS: [Heading; 6] = ["delay", "formula", "capacity", ALPHA, BETA, "j"];

#[derive(Clone, Default)]
pub(super) struct DelayChange {
    pub function: Option<&'static str>,
    /// The user's own function, in place of a named one.
    formula: Option<String>,
    pub time: Option<f64>,
    pub capacity: Option<f64>,
    /// Alpha, beta, and Akçelik's period and j.
    constants: [Option<f64>; 4],
}

impl DelayChange {
    pub fn function_of(fields: &dyn Fields) -> Result<Option<&'static str>> {
        fields.word("delay", FUNCTIONS)
    }

    /// Without a time. It reads `period` only if that is the constant, and no period's name.
    pub fn read(fields: &dyn Fields, function: Option<&'static str>, has_a_period: bool) -> Result<Self> {
        let (formula, capacity) = (fields.text("formula")?, fields.number("capacity")?);
        ensure!(function.is_none() || formula.is_none(), "`formula` stands in place of `delay`");
        let period = if has_a_period { fields.number("period")? } else { None };
        let constants = [fields.number(ALPHA)?, fields.number(BETA)?, period, fields.number("j")?];
        Ok(Self { function, formula, time: None, capacity, constants })
    }

    pub fn names_a_function(&self) -> bool {
        self.function.is_some() || self.formula.is_some()
    }

    pub fn needs_no_capacity(&self) -> bool {
        self.function == Some("constant") || (self.constants[0] == Some(0.0) && self.function.is_none())
    }

    /// Its time alone.
    pub fn without_function(&self) -> Self {
        Self { time: self.time, ..Self::default() }
    }

    /// With the values of a later change in place of its own.
    pub fn then(&self, later: &Self) -> Self {
        let named = if later.names_a_function() { later } else { self };
        Self {
            function: named.function,
            formula: named.formula.clone(),
            time: later.time.or(self.time),
            capacity: later.capacity.or(self.capacity),
            constants: std::array::from_fn(|k| later.constants[k].or(self.constants[k])),
        }
    }

    /// The time and the capacity carry over to another function, but not the other constants. `what` names the link or the turn.
    pub fn apply(&self, old: Delay, what: &dyn Fn() -> String) -> Result<Delay> {
        let Self { time, capacity, constants: [alpha, beta, period, j], .. } = *self;
        let old_function = old.describe().0;
        let function = self.formula.as_deref().or(self.function).unwrap_or(old_function);
        let kept = match old.0 {
            Formula::Bpr { b, power, .. } | Formula::TwoPartBpr { b, power, .. }
                if function == old_function =>
            {
                [Some(b), Some(power)]
            }
            Formula::Conical { alpha, .. } | Formula::Inrets { alpha, .. } if function == old_function => {
                [Some(alpha), None]
            }
            Formula::Own { alpha, beta, .. } if function == old_function => [Some(alpha), Some(beta)],
            Formula::Akcelik { period, j, .. } if function == old_function => [Some(period), Some(j)],
            _ => [None; 2],
        };
        let need = |name: &str, value: Option<f64>| {
            value.ok_or_else(|| Error::input(format!("{function} needs `{name}` for {}", what())))
        };
        let (time, capacity) =
            (time.unwrap_or(old.free_flow_time()), need("capacity", capacity.or(old.capacity())));
        let (delay, unused) = match function {
            "bpr" | "bpr2" => {
                let function = if function == "bpr" { Delay::bpr } else { Delay::two_part_bpr };
                (
                    function(
                        time,
                        capacity?,
                        alpha.or(kept[0]).unwrap_or(0.15),
                        beta.or(kept[1]).unwrap_or(4.0),
                    ),
                    period.or(j),
                )
            }
            "inrets" => {
                (Delay::inrets(time, capacity?, need("alpha", alpha.or(kept[0]))?), beta.or(period).or(j))
            }
            "conical" => {
                let alpha = need("alpha", alpha.or(kept[0]))?;
                ensure!(
                    beta.is_none_or(|beta| (beta / conical_beta(alpha) - 1.0).abs() < ROUNDED),
                    "a conical function's beta follows from its alpha; leave it out"
                );
                (Delay::conical(time, capacity?, alpha), period.or(j))
            }
            "akcelik" => (
                Delay::akcelik(
                    time,
                    capacity?,
                    need("period", period.or(kept[0]))?,
                    need("j", j.or(kept[1]))?,
                ),
                alpha.or(beta),
            ),
            "constant" => (Delay::constant(time), alpha.or(beta).or(period).or(j)),
            formula => {
                let constant = |name, value| if formula.contains(name) { need(name, value) } else { Ok(0.0) };
                let [alpha, beta] =
                    [constant("alpha", alpha.or(kept[0]))?, constant("beta", beta.or(kept[1]))?];
                (Delay::formula(formula, time, capacity?, alpha, beta)?, period.or(j))
            }
        };
        ensure!(
            unused.is_none(),
            "{} has the function {function}, which does not take all of these constants",
            what()
        );
        Ok(delay)
    }
}
