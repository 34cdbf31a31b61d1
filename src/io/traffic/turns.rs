//! The penalties, capacities and bans of turns: `from,via,to`, or GMNS's movements.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

use super::day::When;
use super::delays::DelayChange;
use super::fields::Fields;
use super::finder::Finder;
use super::roads::Roads;
use super::tables::{FROM, TO};
use crate::error::{Error, Result, ensure};
use crate::io::records::{Heading, Records, id};
use crate::io::text::parse_file;
use crate::traffic::{Delay, Id, Link};

const VIA: Heading = "via via_node_id node_id";
const BAN: f64 = f64::INFINITY;
/// A movement's penalty is in seconds.
pub(super) const SECOND: f64 = 60.0;

/// By the indices of the two links.
type Turn = (usize, usize);

/// What is said of a turn. Its penalty is the time of its delay function.
#[derive(Clone, Default)]
pub(super) struct Terms {
    delay: DelayChange,
    /// The uses that it is limited to.
    allowed: Option<Vec<String>>,
    /// The periods that it is limited to, if any.
    pub periods: Vec<String>,
}

impl Terms {
    /// There are this many of the penalty's units to a unit of time.
    pub fn read(fields: &dyn Fields, units: f64) -> Result<Self> {
        let is_ban = !fields.is_number("penalty")
            && (fields.text("penalty")?)
                .is_some_and(|cell| ["ban", "banned", "inf", "infinity"].contains(&&*cell.to_lowercase()));
        let time = if is_ban { Some(BAN) } else { fields.number("penalty")?.map(|penalty| penalty / units) };
        ensure!(
            time.is_none_or(|time| time >= 0.0),
            "a turn's penalty is {}, but must be at least 0",
            time.unwrap_or(0.0)
        );
        // Some tables have a measured delay under that heading.
        let function = if fields.is_number("delay") { None } else { DelayChange::function_of(fields)? };
        let has_the_constant = function == Some("akcelik") && fields.is_number("period");
        let mut delay = DelayChange::read(fields, function, has_the_constant)?;
        delay.time = time;
        Ok(Self { delay, allowed: fields.list("allowed_uses")?, periods: fields.periods(has_the_constant)? })
    }

    /// With the values of a later row in place of its own.
    pub fn then(&self, later: &Self) -> Self {
        Self {
            delay: self.delay.then(&later.delay),
            allowed: later.allowed.clone().or(self.allowed.clone()),
            periods: Vec::new(),
        }
    }

    /// With a row for other lanes of the same turn.
    fn beside(&self, other: &Self) -> Self {
        let mut both = self.then(other);
        let [own, more] = [self, other].map(|terms| &terms.delay);
        both.delay.time = more.time.filter(|&time| time != 0.0).or(own.time).or(more.time);
        both.delay.capacity = own.capacity.zip(more.capacity).map(|(a, b)| a + b).or(both.delay.capacity);
        both.allowed = self.allowed.as_ref().zip(other.allowed.as_ref()).map(|(a, b)| [&a[..], b].concat());
        both
    }

    /// Returns whether the turn has a capacity that cannot delay it.
    fn apply(&self, roads: &mut Roads, (from, to): Turn) -> Result<bool> {
        roads.uses.turns.extend(self.allowed.clone().map(|allowed| ((from, to), allowed)));
        let (network, key) = (&mut roads.network, (from as u32, to as u32));
        let (old, mut change) =
            (network.turns.get(&key).copied().unwrap_or(Delay::constant(0.0)), self.delay.clone());
        // Files write 0 for a capacity that they do not know.
        let has_none = change.capacity.take_if(|capacity| *capacity == 0.0).is_some();
        if old.is_constant() && !change.names_a_function() {
            change = if change.capacity.is_some() { change } else { change.without_function() };
            change.function = change.capacity.map(|_| "bpr");
        }
        let [entering, leaving] = [from, to].map(|link| &network.links()[link]);
        let what = || format!("the turn from {} through {} to {}", entering.from, entering.to, leaving.to);
        let is_banned = change.time.unwrap_or(old.free_flow_time()) == BAN;
        let delay = if is_banned { Delay::constant(BAN) } else { change.apply(old, &what)? };
        if delay == Delay::constant(0.0) {
            network.turns.remove(&key);
        } else {
            network.set_turn_delay(from, to, delay)?;
        }
        Ok(!is_banned
            && (has_none || delay.capacity().is_some_and(|capacity| delay.time(2.0 * capacity) == 0.0)))
    }
}

/// A turn by its three nodes or, as a movement, by its two links and perhaps the node between them.
#[derive(Clone)]
pub(super) struct Names {
    nodes: [Option<Id>; 3],
    links: [Option<Id>; 2],
}

impl Names {
    pub fn read(fields: &dyn Fields) -> Result<Self> {
        let name = |heading| fields.text(heading).map(|cell| cell.as_deref().map(id));
        Ok(Self {
            nodes: [name(FROM)?, name(VIA)?, name(TO)?],
            links: [name("ib_link_id")?, name("ob_link_id")?],
        })
    }

    fn find(&self, finder: &Finder, links: &[Link]) -> Result<Vec<Turn>> {
        let (entering, leaving) = match self.clone() {
            Self { links: [entering @ Some(_), leaving @ Some(_)], .. } => {
                (finder.find(entering, None, None)?, finder.find(leaving, None, None)?)
            }
            Self { nodes: [from @ Some(_), via @ Some(_), to @ Some(_)], .. } => {
                (finder.find(None, from, via.clone())?, finder.find(None, via, to)?)
            }
            _ => {
                return Err(Error::input(
                    "a turn needs `from`, `via` and `to`, or `ib_link_id` and `ob_link_id`",
                ));
            }
        };
        let meet = |&(from, to): &Turn| {
            links[from].to == links[to].from
                && self.nodes[1].as_ref().is_none_or(|via| *via == links[from].to)
        };
        let turns = entering.iter().flat_map(|&from| leaving.iter().map(move |&to| (from, to)));
        let turns: Vec<_> = turns.filter(meet).collect();
        ensure!(!turns.is_empty(), "the two links do not meet at that node");
        Ok(turns)
    }

    pub fn apply(&self, terms: &Terms, roads: &mut Roads, finder: &Finder) -> Result<()> {
        for turn in self.find(finder, roads.network.links())? {
            ensure!(!terms.apply(roads, turn)?, "the turn's capacity delays nothing {IDLE}");
        }
        Ok(())
    }
}

const IDLE: &str = "unless it is positive, and comes with a penalty or with `delay` akcelik";

#[derive(Clone)]
pub(super) struct Row {
    pub id: Option<Id>,
    pub terms: Terms,
    turns: Vec<Turn>,
    line: usize,
}

#[derive(Clone)]
pub(super) struct Turns {
    path: PathBuf,
    pub rows: Vec<Row>,
}

impl Turns {
    pub fn read(path: &Path, finder: &Finder, links: &[Link]) -> Result<Self> {
        let mut rows = Vec::new();
        parse_file(path, |text| {
            let movements = Records::find(text, &["ib_link_id", "ob_link_id"]);
            let units = if movements.is_some() { SECOND } else { 1.0 };
            let records = movements.map_or_else(|| Records::new(text, &[FROM, VIA, TO]), Ok)?;
            records.each(|record| {
                let (terms, turns) = (Terms::read(record, units)?, Names::read(record)?.find(finder, links)?);
                let is_said = terms.delay.time.or(terms.delay.capacity).is_some() || terms.allowed.is_some();
                ensure!(is_said || units == SECOND, "`penalty` is missing");
                rows.push(Row { id: record.text("mvmt_id").map(id), terms, turns, line: record.line });
                Ok(())
            })?;
            records.warn_of_unused(path, "");
            Ok(())
        })?;
        Ok(Self { path: path.to_owned(), rows })
    }

    /// At a junction that has any turn in the table, bans all other turns between these links.
    pub fn ban_the_rest(&mut self, links: &[Link]) {
        let listed: HashSet<Turn> = self.rows.iter().flat_map(|row| row.turns.iter().copied()).collect();
        let junctions: HashSet<&Id> = listed.iter().map(|turn| &links[turn.0].to).collect();
        let mut leaving = BTreeMap::<&Id, Vec<usize>>::new();
        (0..links.len())
            .filter(|&to| junctions.contains(&links[to].from))
            .for_each(|to| leaving.entry(&links[to].from).or_default().push(to));
        let all = (0..links.len())
            .flat_map(|from| leaving.get(&links[from].to).into_iter().flatten().map(move |&to| (from, to)));
        let mut terms = Terms::default();
        terms.delay.time = Some(BAN);
        self.rows.push(Row {
            id: None,
            terms,
            turns: all.filter(|turn| !listed.contains(turn)).collect(),
            line: 0,
        });
        log::info!("{}: turns that are not listed are banned at its junctions", self.path.display());
    }

    /// A turn can have a row for each group of lanes. Rows of a period go over those of the whole day.
    pub fn apply(&self, roads: &mut Roads, when: &When<'_>) -> Result<()> {
        let mut turns = BTreeMap::<Turn, ([Option<Terms>; 2], usize)>::new();
        for row in self.rows.iter().filter(|row| when.is_among(&row.terms.periods)) {
            for &turn in &row.turns {
                let layers = &mut turns.entry(turn).or_insert((Default::default(), row.line)).0;
                let known = &mut layers[usize::from(!row.terms.periods.is_empty())];
                *known =
                    Some(known.as_ref().map_or_else(|| row.terms.clone(), |known| known.beside(&row.terms)));
            }
        }
        when.warn_of_strays(&self.path);
        let (path, mut idle) = (self.path.display(), Vec::new());
        log::info!("{path}: {} turns", turns.len());
        for (turn, (layers, line)) in turns {
            let terms = layers.iter().flatten().fold(Terms::default(), |terms, later| terms.then(later));
            let is_idle =
                terms.apply(roads, turn).map_err(|error| error.on_line(line).in_file(&self.path))?;
            idle.extend(is_idle.then_some(line));
        }
        if let Some(first) = idle.iter().min() {
            log::warn!(
                "{path}: {} turns, the first on line {first}, have a capacity that delays nothing {IDLE}",
                idle.len()
            );
        }
        Ok(())
    }
}
