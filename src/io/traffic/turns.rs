//! Turn penalties and bans: `from,via,to,penalty`, or GMNS's movements.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use super::changes::Finder;
use super::roads::Roads;
use super::tables::{FROM, TO};
use super::uses;
use crate::error::{Result, ensure};
use crate::io::records::{Heading, Record, Records, id};
use crate::io::text::parse_file;
use crate::traffic::{Id, Network};

const VIA: Heading = "via via_node_id node_id";

/// A turn's penalty, and the uses that it is limited to.
type Terms = (f64, Option<Vec<String>>);

/// By the indices of the two links.
pub(super) struct Turns(BTreeMap<(usize, usize), Terms>);

/// The turns that a row names, and their penalty. That of a movement is in seconds, and may be missing.
fn read_row(record: &Record<'_>, network: &Network, finder: &Finder) -> Result<(Vec<(usize, usize)>, f64)> {
    let is_ban = record
        .text("penalty")
        .is_some_and(|cell| ["ban", "banned", "inf", "infinity"].contains(&cell.to_lowercase().as_str()));
    let (penalty, entering, leaving) = if record.has("ib_link_id") {
        let [entering, leaving] =
            ["ib_link_id", "ob_link_id"].map(|heading| finder.find(Some(record.id(heading)?), None, None));
        (
            if is_ban { f64::INFINITY } else { record.number("penalty")?.unwrap_or(0.0) / 60.0 },
            entering?,
            leaving?,
        )
    } else {
        let between = |from, to| finder.find(None, Some(record.id(from)?), Some(record.id(to)?));
        (
            if is_ban { f64::INFINITY } else { record.required("penalty")? },
            between(FROM, VIA)?,
            between(VIA, TO)?,
        )
    };
    let (links, via) = (network.links(), record.text(VIA).map(id));
    let meet = |&(from, to): &(usize, usize)| {
        links[from].to == links[to].from && via.as_ref().is_none_or(|via| *via == links[from].to)
    };
    let turns: Vec<_> =
        entering.iter().flat_map(|&from| leaving.iter().map(move |&to| (from, to))).filter(meet).collect();
    ensure!(!turns.is_empty(), "the two links do not meet at that node");
    ensure!(penalty >= 0.0, "a turn's penalty is {penalty}, but must be at least 0");
    Ok((turns, penalty))
}

impl Turns {
    /// If it `bans_the_rest`, a junction that has any turn in the table allows no others.
    pub fn read(path: &Path, network: &Network, bans_the_rest: bool) -> Result<Self> {
        let (finder, mut turns) = (Finder::new(network), BTreeMap::<_, (f64, Option<Vec<String>>)>::new());
        parse_file(path, |text| {
            let records = Records::find(text, &["ib_link_id", "ob_link_id"])
                .map_or_else(|| Records::new(text, &[FROM, VIA, TO, "penalty"]), Ok)?;
            records.each(|record| {
                let ((named, penalty), allowed) =
                    (read_row(record, network, &finder)?, record.text("allowed_uses").map(uses::list));
                // A movement can have a row for each group of lanes.
                for turn in named {
                    let known = turns.entry(turn).or_insert((0.0, Some(Vec::new())));
                    known.0 = if penalty == 0.0 { known.0 } else { penalty };
                    known.1 = known
                        .1
                        .take()
                        .zip(allowed.as_ref())
                        .map(|(earlier, more)| [&earlier[..], more].concat());
                }
                Ok(())
            })?;
            records.warn_of_unused(path, "mvmt_id");
            let others = if bans_the_rest { "banned at their junctions" } else { "allowed" };
            log::info!("{}: {} turns; those that are not listed are {others}", path.display(), turns.len());
            Ok(())
        })?;
        if bans_the_rest {
            let links = network.links();
            let junctions: HashSet<&Id> = turns.keys().map(|turn| &links[turn.0].to).collect();
            let mut leaving = BTreeMap::<&Id, Vec<usize>>::new();
            (0..links.len())
                .filter(|&to| junctions.contains(&links[to].from))
                .for_each(|to| leaving.entry(&links[to].from).or_default().push(to));
            for (from, link) in links.iter().enumerate() {
                leaving
                    .get(&link.to)
                    .into_iter()
                    .flatten()
                    .for_each(|&to| _ = turns.entry((from, to)).or_insert((f64::INFINITY, None)));
            }
        }
        Ok(Self(turns))
    }

    pub fn apply(&self, roads: &mut Roads) -> Result<()> {
        roads
            .uses
            .turns
            .extend(self.0.iter().filter_map(|(&turn, (_, allowed))| Some((turn, allowed.clone()?))));
        let mut penalties = self.0.iter().filter(|turn| turn.1.0 != 0.0);
        penalties.try_for_each(|(&(from, to), &(penalty, _))| roads.network.set_turn(from, to, penalty))
    }
}
