//! Plain tables of nodes and of links.

use std::path::Path;

use super::tntp;
use crate::error::Result;
use crate::io::records::{Heading, Records, each_record};
use crate::io::text::parse_file;
use crate::traffic::{Delay, Id, Link, Network};

pub(super) const FROM: Heading = "from from_node_id a_node init_node tail";
pub(super) const TO: Heading = "to to_node_id b_node term_node head";

/// Reads a table with the columns `node`, `x` and `y`, such as a TNTP node file, for
/// [`Network::with_coordinates`].
pub fn read_coordinates(path: impl AsRef<Path>) -> Result<Vec<(Id, [f64; 2])>> {
    const COLUMNS: [Heading; 3] =
        ["node node_id nodeid id n", "x x_coord xcoord lon long longitude", "y y_coord ycoord lat latitude"];
    let read = |text: &str| {
        let (mut places, records) =
            (Vec::new(), Records::bare(text, &COLUMNS).map_or_else(|| Records::new(text, &COLUMNS), Ok)?);
        records.each(|record| {
            places
                .push((record.id(COLUMNS[0])?, [record.required(COLUMNS[1])?, record.required(COLUMNS[2])?]));
            Ok(())
        })?;
        records.warn_of_unused(path.as_ref(), "");
        Ok(places)
    };
    parse_file(path.as_ref(), |text| {
        read(text).or_else(|error| read(&tntp::as_table(text)).map_err(|_| error))
    })
}

/// Reads a table of flows that `assign` wrote, or any with `from`, `to` and `flow`: its links, and their flows.
pub fn read_flows(path: impl AsRef<Path>) -> Result<(Network, Vec<f64>)> {
    parse_file(path.as_ref(), |text| {
        let (mut links, mut flows) = (Vec::new(), Vec::new());
        Records::new(text, &[FROM, TO, "flow volume"])?.each(|record| {
            let link = Link::new(record.id(FROM)?, record.id(TO)?, Delay::constant(0.0));
            links.push(Link { id: record.id("link_id").ok(), ..link });
            flows.push(record.required("flow volume")?.max(0.0));
            Ok(())
        })?;
        Ok((Network::new(links)?, flows))
    })
}

/// Reads a table of nodes with the column `node`, such as those of a subarea.
pub fn read_nodes(path: impl AsRef<Path>) -> Result<Vec<Id>> {
    let mut nodes = Vec::new();
    each_record(path.as_ref(), &["node node_id"], |record| {
        record.id("node node_id").map(|node| nodes.push(node))
    })?;
    Ok(nodes)
}
