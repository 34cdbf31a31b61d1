//! One class's trips on a device, as a table in tiles.

use std::ops::Range;

use crate::backend::gpu::{Buffer, Stream};
use crate::parallel;
use crate::traffic::routing::Origin;

/// The side of a tile of pairs, as in `loading.wgsl`.
pub(super) const TILE: usize = 16;
/// All the trips, as a whole number. It leaves room for rounding.
const ALL_TRIPS: f64 = (1u64 << 62) as f64;

/// From the zones whose places are in `origins`, to all zones.
pub(super) struct Trips {
    pub origins: Range<usize>,
    pub table: Buffer,
    /// What a load of 1 stands for.
    pub unit: f64,
    pub hubs: Buffer,
    /// Those that all tiles try.
    pub depths: usize,
}

impl Trips {
    /// `places` has the place of each zone on the device.
    pub fn new(stream: &Stream, origins: &[Origin], places: &[usize]) -> Self {
        let (zones, mut rows) = (places.len(), vec![&[][..]; places.len()]);
        origins.iter().for_each(|origin| rows[places[origin.zone as usize]] = &origin.pairs[..]);
        let is_used = |row: &&[_]| !row.is_empty();
        let span = rows.iter().position(is_used).unwrap_or(0)
            ..rows.iter().rposition(is_used).map_or(0, |last| last + 1);
        let unit = rows.iter().copied().flatten().map(|pair| pair.trips).sum::<f64>() / ALL_TRIPS;
        let (band, across) = (TILE * zones.max(1), zones.div_ceil(TILE).max(1));
        let (mut table, mut hubs, mut most) = (
            vec![0; span.len() * zones],
            vec![0; span.len() * zones],
            vec![0; span.len().div_ceil(TILE) * across],
        );
        let bands = table.chunks_mut(band).zip(hubs.chunks_mut(band)).zip(most.chunks_mut(across));
        parallel::for_each(bands.zip(rows[span.clone()].chunks(TILE)), |(((table, hubs), most), rows)| {
            for (row, pair) in
                rows.iter().enumerate().flat_map(|(row, pairs)| pairs.iter().map(move |pair| (row, pair)))
            {
                let place = places[pair.zone as usize];
                (table[row * zones + place], hubs[row * zones + place]) =
                    ((pair.trips / unit) as i64, pair.hubs);
                most[place / TILE] = pair.hubs.max(most[place / TILE]);
            }
        });
        let depths = most.iter().map(|&most| (most as usize).next_multiple_of(TILE)).sum();
        Self {
            origins: span,
            table: stream.upload(&table),
            unit,
            hubs: stream.upload_words(&[&most, &hubs]),
            depths,
        }
    }
}
