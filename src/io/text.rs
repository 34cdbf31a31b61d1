//! The layer under every reader: gzip, encodings, line ends, numbers and positions.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Result, ensure};
use crate::parallel;

/// A compressed file may expand to this many bytes, and this many more for each of its own.
const EXPANSION_ALLOWANCE: u64 = 256 << 20;
const EXPANSION_RATIO: u64 = 100;

/// Refuses a compressed file of this length that expands to too many bytes.
pub(crate) fn require_modest_expansion(expanded: u64, length: u64) -> Result<()> {
    let limit = EXPANSION_ALLOWANCE + EXPANSION_RATIO * length;
    ensure!(expanded <= limit, "it expands to more than {limit} bytes; if that is real, unpack it first");
    Ok(())
}

/// A file's contents, unpacked if it is gzipped.
pub(crate) struct Source {
    pub reader: Reader,
    /// The most bytes that it can yield.
    pub limit: u64,
    pub is_packed: bool,
}

pub(crate) enum Reader {
    File(BufReader<File>),
    Stream(Box<dyn Read>),
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        match self {
            Self::File(file) => file.read(buffer),
            Self::Stream(stream) => stream.read(buffer),
        }
    }
}

impl Reader {
    /// Passes over bytes, without reading them where that can be helped.
    pub fn skip(&mut self, bytes: usize) -> std::io::Result<()> {
        match self {
            Self::File(file) => file.seek_relative(bytes as i64),
            Self::Stream(stream) => {
                std::io::copy(&mut stream.take(bytes as u64), &mut std::io::sink()).map(drop)
            }
        }
    }
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let failure = |cause| Error::io(path, "read it", cause);
        super::inputs::note(path);
        let file = File::open(path).map_err(failure)?;
        let metadata = file.metadata().map_err(failure)?;
        let mut reader = BufReader::new(file);
        let is_packed = reader.fill_buf().map_err(failure)?.starts_with(&[0x1f, 0x8b]);
        let limit = match (is_packed, metadata.is_file()) {
            (false, true) => metadata.len(),
            (true, true) => EXPANSION_ALLOWANCE + EXPANSION_RATIO * metadata.len(),
            (_, false) => 16 * EXPANSION_ALLOWANCE,
        };
        let reader = match (is_packed, metadata.is_file()) {
            (false, true) => Reader::File(reader),
            (false, false) => Reader::Stream(Box::new(reader)),
            (true, _) => Reader::Stream(Box::new(MultiGzDecoder::new(reader))),
        };
        Ok(Self { reader, limit, is_packed })
    }

    /// Refuses a packed file that exceeds its limit, without keeping what it expands to.
    pub fn check_expansion(path: &Path) -> Result<Self> {
        let source = Self::open(path)?;
        if !source.is_packed || !path.is_file() {
            return Ok(source);
        }
        let length = std::io::copy(&mut source.reader.take(source.limit + 1), &mut std::io::sink());
        let length = length.map_err(|cause| Error::input(format!("the gzip data is damaged: {cause}")))?;
        require_modest_expansion(length, (source.limit - EXPANSION_ALLOWANCE) / EXPANSION_RATIO)?;
        Ok(Self { limit: length, ..Self::open(path)? })
    }
}

/// Reads a text file and parses it, naming the file in any error.
pub(crate) fn parse_file<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    read_text(path).and_then(|text| parse(&text)).map_err(|error| error.in_file(path))
}

fn read_text(path: &Path) -> Result<String> {
    let source = Source::check_expansion(path)?;
    let mut bytes = Vec::with_capacity(if path.is_file() { source.limit as usize } else { 0 });
    source
        .reader
        .take(source.limit + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::io(path, "read it", cause))?;
    ensure!(bytes.len() as u64 <= source.limit, "it did not end within {} bytes", source.limit);
    decode(bytes)
}

/// Text with `\n` line ends, from UTF-8, UTF-16 or a single-byte Windows code page. Only names
/// depend on which code page it is, and they are read as Western European.
pub(crate) fn decode(bytes: Vec<u8>) -> Result<String> {
    let unmarked = match bytes[..] {
        [0, 0, 0xfe, 0xff, ..] | [0xff, 0xfe, 0, 0, ..] => {
            return Err(Error::input("it is in UTF-32; save it as UTF-8"));
        }
        [1..=255, 0, 1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    };
    let mut text = match Encoding::for_bom(&bytes).or(unmarked) {
        Some((encoding, mark)) => {
            let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
            ensure!(!damaged, "it begins as {} but does not go on so; save it as UTF-8", encoding.name());
            text.into_owned()
        }
        None => String::from_utf8(bytes).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        }),
    };
    if let Some(position) = text.find('\0') {
        return Err(
            Error::input("this is binary data, where text was expected").at_line(line_of(&text, position))
        );
    }
    if text.contains('\r') {
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    // Files that were joined or saved twice carry further marks, and DOS ends one with Ctrl-Z.
    if !text.is_ascii() && text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    text.truncate(text.trim_end_matches('\u{1a}').len());
    Ok(text)
}

/// The number, from 1, of the line that holds this byte.
pub(crate) fn line_of(text: &str, position: usize) -> usize {
    1 + text.as_bytes()[..position.min(text.len())].iter().filter(|&&byte| byte == b'\n').count()
}

/// The start of a field, safe to show in a message.
pub(crate) fn excerpt(field: &str) -> String {
    let shown: String = field.chars().take(40).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if field.chars().nth(40).is_some() { "…" } else { "" })
}

/// A number, which may be infinite or NaN, also with a typographic minus or a Fortran exponent.
pub(crate) fn any_number(field: &str) -> Option<f64> {
    field.parse().ok().or_else(|| field.replace('−', "-").replace(['D', 'd'], "e").parse().ok())
}

/// A finite number.
pub(crate) fn number(field: &str) -> Result<f64> {
    match any_number(field) {
        Some(value) if value.is_finite() => Ok(value),
        Some(_) => Err(Error::input(format!("{} is not a finite number", excerpt(field)))),
        None if field.is_empty() => Err(Error::input("the value is missing")),
        None => {
            let hint =
                if field.contains(',') { "; write it with a decimal point and no separators" } else { "" };
            Err(Error::input(format!("{} is not a number{hint}", excerpt(field))))
        }
    }
}

/// A whole number that is not negative, also as a spreadsheet writes it: `7.0`.
pub(crate) fn whole(field: &str) -> Result<usize> {
    let exact = |value: f64| (value.fract() == 0.0 && (0.0..9e15).contains(&value)).then_some(value as usize);
    let value = field.parse().ok().or_else(|| exact(any_number(field)?));
    value.ok_or_else(|| Error::input(format!("{} is not a whole number of at least 0", excerpt(field))))
}

/// Parses the lines of `text` from byte `start` on, in parallel blocks. `parse` adds a line to its
/// block's result. The first error in the file is returned, with its line.
pub(crate) fn parse_lines<T: Default + Send>(
    text: &str,
    start: usize,
    parse: impl Fn(&mut T, &str) -> Result<()> + Sync,
) -> Result<Vec<T>> {
    const BLOCK: usize = 1 << 20;
    let (mut blocks, mut from) = (Vec::new(), start);
    while from < text.len() {
        let rest = text.as_bytes().get(from + BLOCK..).unwrap_or_default();
        let to = rest.iter().position(|&byte| byte == b'\n').map_or(text.len(), |end| from + BLOCK + end + 1);
        blocks.push(std::mem::replace(&mut from, to)..to);
    }
    let parse_block = |block: std::ops::Range<usize>| {
        let mut result = T::default();
        for (index, line) in text[block.clone()].lines().enumerate() {
            parse(&mut result, line).map_err(|error| error.at_line(line_of(text, block.start) + index))?;
        }
        Ok(result)
    };
    parallel::map_items(blocks.into_iter(), parse_block).into_iter().collect()
}

/// Refuses sizes that only a header claims, which would take far more memory than the file could fill.
pub(crate) fn require_plausible(what: &str, size: usize, text: &str) -> Result<()> {
    let limit = 50_000_000 + 100 * text.len();
    ensure!(size <= limit, "{size} {what} are more than the limit of {limit} for a file of this size");
    Ok(())
}
