//! What a scenario says about single links.

use super::delays::{self, DelayChange};
use super::fields::Fields;
use super::roads::{Lack, Roads};
use super::uses;
use crate::error::{Error, Result, ensure};
use crate::io::records::Heading;
use crate::traffic::Link;

const NUMBERS: [Heading; 9] = [
    "free_flow_time",
    "free_speed",
    "lanes",
    "added_lanes",
    "lane_capacity",
    "capacity_factor",
    "length",
    "toll",
    "preload",
];

/// Those that [`Change::read`] reads, apart from the periods.
pub(super) fn columns() -> Vec<Heading> {
    [&delays::COLUMNS[..], &NUMBERS, &["closed", "allowed_uses"]].concat()
}

/// New values for some of a link's attributes.
#[derive(Clone, Default)]
pub(super) struct Change {
    /// The periods that it is limited to, if any.
    pub periods: Vec<String>,
    delay: DelayChange,
    speed: Option<f64>,
    lanes: Option<f64>,
    added_lanes: Option<f64>,
    lane_capacity: Option<f64>,
    capacity_factor: Option<f64>,
    length: Option<f64>,
    toll: Option<f64>,
    preload: Option<f64>,
    pub closed: Option<bool>,
    allowed: Option<Vec<String>>,
}

impl Change {
    pub fn read(fields: &dyn Fields) -> Result<Self> {
        let has_the_constant = fields.is_number("period");
        let mut delay = DelayChange::read(fields, DelayChange::function_of(fields)?, has_the_constant)?;
        let numbers =
            NUMBERS.into_iter().map(|heading| fields.number(heading)).collect::<Result<Vec<_>>>()?;
        let [time, speed, lanes, added_lanes, lane_capacity, capacity_factor, length, toll, preload] =
            numbers[..]
        else {
            unreachable!("there is one for each heading")
        };
        delay.time = time;
        ensure!(time.and(speed).is_none(), "`free_speed` stands in place of `free_flow_time`");
        ensure!(lanes.and(added_lanes).is_none(), "`added_lanes` stands in place of `lanes`");
        ensure!(
            delay.capacity.and(lanes.or(added_lanes).or(lane_capacity)).is_none(),
            "`capacity` is that of the whole link; beside a number of lanes, give `lane_capacity` alone"
        );
        for (name, value) in
            [("free_speed", speed), ("lane_capacity", lane_capacity), ("capacity_factor", capacity_factor)]
        {
            ensure!(value.is_none_or(|value| value > 0.0 && value.is_finite()), "`{name}` must be positive");
        }
        Ok(Self {
            closed: fields.flag("closed")?,
            allowed: fields.list("allowed_uses")?,
            periods: fields.periods(has_the_constant)?,
            delay,
            speed,
            lanes,
            added_lanes,
            lane_capacity,
            capacity_factor,
            length,
            toll,
            preload,
        })
    }

    /// Its function and that function's constants, and nothing else.
    pub fn of_function(&self) -> Self {
        let mut delay = self.delay.clone();
        (delay.time, delay.capacity) = (None, None);
        Self { delay, ..Self::default() }
    }

    /// Opens or closes the link, and gives it its uses. Returns its lanes, if they are given and it has any.
    fn set_access(&self, roads: &mut Roads, index: usize) -> Result<Option<f64>> {
        let what = |roads: &Roads| roads.network.links()[index].describe(index);
        let has_no_lanes = roads.unbuilt.get(&index).is_some_and(|unbuilt| unbuilt.has_no_lanes);
        let lanes = match self.added_lanes.filter(|_| !has_no_lanes) {
            Some(added) => Some(added + roads.lanes_of(index)?),
            None => self.lanes,
        };
        ensure!(lanes.is_none_or(|lanes| lanes >= 0.0), "{} would have fewer than 0 lanes", what(roads));
        self.allowed.iter().for_each(|allowed| _ = roads.uses.links.insert(index, allowed.clone()));
        let is_built = match has_no_lanes {
            true => lanes.is_some(),
            false => {
                roads.unbuilt.contains_key(&index)
                    && self.allowed.as_deref().is_some_and(|own| !uses::is_path(own))
            }
        };
        if self.closed == Some(true) || lanes == Some(0.0) {
            roads.uses.closed.insert(index);
        } else if self.closed == Some(false) || is_built {
            roads.open(index)?;
        }
        Ok(lanes.filter(|&lanes| lanes > 0.0))
    }

    /// A change that `is_broad` did not name the link. It leaves a constant time constant, as a connector's, unless it gives a
    /// whole function.
    pub fn apply(&self, roads: &mut Roads, index: usize, is_broad: bool) -> Result<()> {
        let lanes = self.set_access(roads, index)?;
        let old = roads.network.links()[index].clone();
        let (mut delay, length) = (self.delay.clone(), self.length.unwrap_or(old.length));
        if let Some(speed) = self.speed {
            let needs_none = old.delay.free_flow_time() == 0.0 || (is_broad && old.delay.is_constant());
            ensure!(
                length > 0.0 || needs_none,
                "{} has no length, so a speed gives it no time",
                old.describe(index)
            );
            delay.time = (length > 0.0).then_some(roads.network.minutes_per_unit * length / speed);
        }
        if let Some(each) = self.lane_capacity {
            delay.capacity = Some(each * lanes.map_or_else(|| roads.lanes_of(index), Ok)?);
        }
        let is_whole = delay.capacity.is_some() && delay.names_a_function();
        let mends = [
            (Lack::Time, delay.time.is_some()),
            (Lack::Capacity, delay.capacity.is_some() || delay.needs_no_capacity()),
        ];
        if old.delay.is_constant() && !is_whole {
            let is_sized = delay.capacity.or(lanes).or(self.capacity_factor).is_some();
            if is_broad {
                delay = delay.without_function();
            } else if is_sized && !roads.uses.closed.contains(&index) {
                log::warn!(
                    "{} has a constant time, so its capacity counts only with a `delay`",
                    old.describe(index)
                );
            }
        } else if let (None, Some(capacity)) = (delay.capacity, old.delay.capacity()) {
            delay.capacity =
                Some(capacity * lanes.map_or(Ok(1.0), |lanes| roads.lanes_of(index).map(|old| lanes / old))?);
        }
        delay.capacity = delay.capacity.map(|capacity| capacity * self.capacity_factor.unwrap_or(1.0));
        mends.into_iter().filter(|own| own.1).for_each(|(lack, _)| _ = roads.faults.remove(&(index, lack)));
        roads.lanes[index] = lanes.or(roads.lanes[index]);
        let link = Link {
            delay: delay.apply(old.delay, &|| old.describe(index))?,
            length,
            toll: self.toll.unwrap_or(old.toll),
            preload: self.preload.unwrap_or(old.preload),
            ..old
        };
        roads.network.set_link(index, link)
    }
}

impl Roads {
    fn lanes_of(&self, index: usize) -> Result<f64> {
        self.lanes[index].ok_or_else(|| {
            let link = self.network.links()[index].describe(index);
            Error::input(format!(
                "{link} has no number of lanes to go by; give its `capacity` or a `capacity_factor`"
            ))
        })
    }

    /// A link that its file closes gets the time and the capacity that it has there.
    fn open(&mut self, index: usize) -> Result<()> {
        self.uses.closed.remove(&index);
        let Some(unbuilt) = self.unbuilt.remove(&index) else { return Ok(()) };
        self.faults.extend(unbuilt.faults.into_iter().map(|(lack, error)| ((index, lack), error)));
        self.network.set_link(index, Link { delay: unbuilt.delay, ..self.network.links()[index].clone() })
    }
}
