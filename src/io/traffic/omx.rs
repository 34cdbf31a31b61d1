//! Open Matrix files: an HDF5 file with matrices in the group `data`, and names for their rows in `lookup`.

use std::collections::HashSet;
use std::path::Path;

use hdf5_pure::{AttrValue, File, FileBuilder};
use nalgebra::DMatrix;

use crate::error::{Error, Result, ensure};
use crate::io::records::id;
use crate::problem::Matrix;
use crate::traffic::{Id, Network};

/// The numbers in a chunk, each of which is compressed by itself. PyTables sees only matrices that have chunks.
const CHUNK: usize = 1 << 16;

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("it cannot be read as HDF5: {cause}"))
}

fn members(file: &File, group: &str) -> Vec<String> {
    let mut names = file.group(group).and_then(|group| group.datasets()).unwrap_or_default();
    names.sort();
    names
}

fn lookup(file: &File, name: &str, zones: usize) -> Result<Vec<Id>> {
    let dataset = file.dataset(&format!("lookup/{name}")).map_err(failure)?;
    ensure!(
        dataset.shape().map_err(failure)? == [zones as u64],
        "the lookup `{name}` does not have one name for each of the {zones} rows"
    );
    let texts =
        dataset.read_string().or_else(|_| Ok(dataset.read_f64()?.iter().map(f64::to_string).collect()));
    let names: Vec<Id> =
        texts.map_err(failure as fn(hdf5_pure::Error) -> Error)?.iter().map(|text| id(text.trim())).collect();
    let mut seen = HashSet::new();
    names.iter().find(|zone| !seen.insert(*zone)).map_or(Ok(names.clone()), |zone| {
        Err(Error::input(format!("the lookup `{name}` has {zone} twice, so it does not name zones")))
    })
}

/// The lookup that names zones. Others, such as districts, have names twice or names that the network lacks.
fn choose_lookup(file: &File, path: &Path, rows: usize, network: &Network) -> Result<Option<Vec<Id>>> {
    let (all, path) = (members(file, "lookup"), path.display());
    let mut usable: Vec<_> =
        all.iter().filter_map(|name| Some((name.as_str(), lookup(file, name, rows).ok()?))).collect();
    let unknown = |zones: &[Id]| zones.iter().filter(|zone| network.nodes_of(zone).is_empty()).count();
    let fewest = usable.iter().map(|lookup| unknown(&lookup.1)).min();
    usable.retain(|lookup| Some(unknown(&lookup.1)) == fewest);
    let names: Vec<_> = usable.iter().map(|lookup| lookup.0).collect();
    ensure!(
        usable.iter().all(|lookup| lookup.1 == usable[0].1),
        "name the lookup that has its zones: {}",
        names.join(", ")
    );
    let unused: Vec<_> = all.iter().map(String::as_str).filter(|name| !names.contains(name)).collect();
    if !unused.is_empty() {
        log::warn!("{path}: lookups that are not used: {}", unused.join(", "));
    }
    match names.first() {
        Some(name) => log::info!("{path}: the zones are those of the lookup `{name}`"),
        None => {
            log::info!("{path}: no lookup names its zones, so they are the network's in increasing order")
        }
    }
    Ok(usable.pop().map(|lookup| lookup.1))
}

/// The number that stands for a missing value.
fn mark(attribute: &AttrValue) -> Option<f64> {
    let whole = || Some(*attribute.to_i64s()?.first()? as f64);
    let written = || attribute.as_str()?.trim().parse().ok();
    attribute.to_f64s().and_then(|all| all.first().copied()).or_else(whole).or_else(written)
}

/// A square matrix, and its zones if the file names them.
pub(super) fn read(
    path: &Path,
    name: Option<&str>,
    zones: Option<&str>,
    network: &Network,
) -> Result<(Matrix, Option<Vec<Id>>)> {
    std::fs::metadata(path).map_err(|cause| Error::io(path, "read it", cause))?;
    crate::io::inputs::note(path);
    let file = File::open_streaming(path).map_err(failure)?;
    let matrices = members(&file, "data");
    ensure!(!matrices.is_empty(), "it has no matrix in a group `data`, so it is not an OMX file");
    let name = match (name, &matrices[..]) {
        (Some(name), _) if matrices.iter().any(|own| own == name) => name,
        (None, [only]) => only,
        (Some(name), _) => {
            return Err(Error::input(format!("it has no matrix `{name}`, but {}", matrices.join(", "))));
        }
        (None, _) => return Err(Error::input(format!("name one of its matrices: {}", matrices.join(", ")))),
    };
    let dataset = file.dataset(&format!("data/{name}")).map_err(failure)?;
    let rows = match dataset.shape().map_err(failure)?[..] {
        [rows, cols] if rows == cols => rows as usize,
        ref shape => {
            return Err(Error::input(format!(
                "the matrix `{name}` has the shape {shape:?}, but must be square"
            )));
        }
    };
    crate::memory::require(format_args!("a matrix of {rows} zones"), 32.0 * (rows as f64).powi(2))?;
    let zones = match zones {
        Some(name) if members(&file, "lookup").iter().any(|own| own == name) => {
            Some(lookup(&file, name, rows)?)
        }
        Some(name) => {
            return Err(Error::input(format!(
                "it has no lookup `{name}`, but {}",
                members(&file, "lookup").join(", ")
            )));
        }
        None => choose_lookup(&file, path, rows, network)?,
    };
    let mut values = dataset.read_f64().map_err(|cause| failure(format_args!("`{name}`: {cause}")))?;
    let mark = dataset.attrs().ok().and_then(|all| mark(all.get("NA")?));
    // The mark may have another precision than the matrix.
    let is_missing = |value: f64| {
        value.is_nan()
            || mark.is_some_and(|mark| mark != 0.0 && (value == mark || value == f64::from(mark as f32)))
    };
    let missing = values.iter_mut().filter(|value| is_missing(**value)).map(|value| *value = 0.0).count();
    if missing > 0 {
        log::warn!("{}: {missing} cells of `{name}` are NaN or its `NA`, and count as 0", path.display());
    }
    Ok((
        Matrix::from_row_major(rows, rows, values)
            .map_err(|error| error.at(format_args!("the matrix `{name}`")))?,
        zones,
    ))
}

/// The bytes of a file with these matrices, whose zones are the lookup `zone`.
pub(super) fn write(zones: &[Id], matrices: &[(String, DMatrix<f64>)]) -> std::io::Result<Vec<u8>> {
    let (mut file, count) = (FileBuilder::new(), zones.len() as u64);
    file.set_attr("OMX_VERSION", AttrValue::AsciiString("0.2".into()));
    file.set_attr("SHAPE", AttrValue::I32Array(vec![count as i32; 2]));
    let (mut data, mut lookup) = (file.create_group("data"), file.create_group("lookup"));
    for (name, matrix) in matrices {
        let dataset =
            data.create_dataset(&name.replace('/', "_")).with_f64_data(matrix.transpose().as_slice());
        dataset
            .with_shape(&[count; 2])
            .with_chunks(&[(CHUNK as u64 / count.max(1)).min(count).max(1), count.max(1)])
            .with_shuffle()
            .with_deflate(1);
    }
    let (names, dataset) = (Vec::from_iter(zones.iter().map(Id::to_string)), lookup.create_dataset("zone"));
    match zones.iter().map(|zone| i64::try_from(zone.number()?).ok()).collect::<Option<Vec<_>>>() {
        Some(numbers) => dataset.with_i64_data(&numbers),
        None => dataset
            .with_strings(&Vec::from_iter(names.iter().map(String::as_str)))
            .map_err(std::io::Error::other)?,
    };
    [data, lookup].into_iter().for_each(|group| file.add_group(group.finish()));
    file.finish().map_err(std::io::Error::other)
}
