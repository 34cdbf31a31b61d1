//! Which links of two networks are the same road.

use std::collections::HashMap;

use super::{Id, Link};

/// A link's nodes and its id.
pub(super) type Key = (Id, Id, Option<Id>);

pub(super) fn keys(links: &[Link]) -> Vec<Key> {
    links.iter().map(|link| (link.from.clone(), link.to.clone(), link.id.clone())).collect()
}

/// The index that each earlier link has now. Links are matched by their ids and nodes, then by their nodes and their order,
/// and last by their ids alone, as for a road that a new junction has split.
pub(super) fn places(earlier: &[Key], now: &[Link]) -> Vec<Option<u32>> {
    let is_same = |(key, link): (&Key, &Link)| {
        (&key.0, &key.1) == (&link.from, &link.to) && (key.2.is_none() || key.2 == link.id)
    };
    if earlier.len() == now.len() && earlier.iter().zip(now).all(is_same) {
        return (0..now.len() as u32).map(Some).collect();
    }
    let (now, mut places) = (keys(now), vec![None; earlier.len()]);
    let mut is_free = vec![true; now.len()];
    let mut pair_by = |by_nodes: bool, by_id: bool| {
        let part = |key: &Key| {
            let id = if by_id { Some(key.2.clone()?) } else { None };
            Some((by_nodes.then(|| (key.0.clone(), key.1.clone())), id))
        };
        let mut free = HashMap::<_, Vec<u32>>::new();
        for index in (0..now.len()).rev().filter(|&index| is_free[index]) {
            part(&now[index]).into_iter().for_each(|part| free.entry(part).or_default().push(index as u32));
        }
        let mut matched = 0;
        for (key, place) in earlier.iter().zip(&mut places).filter(|own| own.1.is_none()) {
            *place = part(key).and_then(|part| free.get_mut(&part)?.pop());
            place.iter().for_each(|&index| is_free[index as usize] = false);
            matched += usize::from(place.is_some());
        }
        matched
    };
    let (kept, renamed) = (pair_by(true, true), pair_by(true, false));
    // Where a tool has numbered the links afresh, an id says nothing.
    if renamed <= kept {
        pair_by(false, true);
    }
    places
}
