//! The head of a `.npy` file: a version, a length, and a Python dictionary of three keys.

use std::io::Read;

use crate::error::{Error, Result, ensure};

const MAGIC: &[u8] = b"\x93NUMPY";
/// A plain array's header takes about a hundred bytes.
const LONGEST: usize = 1 << 16;
/// The data starts at a multiple of this many bytes.
const ALIGNMENT: usize = 64;

#[derive(Debug, PartialEq)]
pub(super) struct Header {
    /// The byte order, kind and size of an element, as in `<f8`.
    pub descr: String,
    pub fortran_order: bool,
    pub shape: Vec<usize>,
}

impl Header {
    pub fn read(reader: &mut dyn Read) -> Result<Self> {
        let mut take = |count: usize| {
            let mut bytes = vec![0; count];
            reader.read_exact(&mut bytes).map(|()| bytes).map_err(invalid)
        };
        let start = take(MAGIC.len() + 2)?;
        ensure!(start.starts_with(MAGIC), "it is not a .npy file; write one array with numpy.save");
        let width = match start[MAGIC.len()..] {
            [1, 0] => 2,
            [2 | 3, 0] => 4,
            ref other => return Err(invalid(format_args!("its version is {}.{}", other[0], other[1]))),
        };
        let length = take(width)?.iter().rev().fold(0, |length, &byte| length << 8 | usize::from(byte));
        ensure!((2..=LONGEST).contains(&length), "its header claims to be {length} bytes long");
        let header = Self::parse(&mut Cursor(&String::from_utf8_lossy(&take(length)?)))?;
        let size: f64 = header.shape.iter().map(|&len| len.max(1) as f64).product();
        ensure!(size < 1e18, "its header claims an array of impossible size");
        Ok(header)
    }

    fn parse(text: &mut Cursor<'_>) -> Result<Self> {
        let (mut descr, mut fortran_order, mut shape) = (None, None, None);
        text.list(["{", "}"], &mut |text| {
            let key = text.string()?;
            text.expect(":")?;
            match key {
                "descr" => {
                    ensure!(!text.skip("["), "it holds records, but a matrix holds plain numbers");
                    descr = Some(text.string()?.to_owned());
                }
                "fortran_order" => fortran_order = Some(text.truth()?),
                "shape" => shape = Some(text.sizes()?),
                _ => return Err(invalid(format_args!("its header has the unknown key `{key}`"))),
            }
            Ok(())
        })?;
        if !text.0.trim().is_empty() {
            return Err(text.lacks("its end"));
        }
        let missing = |key| invalid(format_args!("its header has no `{key}`"));
        Ok(Self {
            descr: descr.ok_or_else(|| missing("descr"))?,
            fortran_order: fortran_order.ok_or_else(|| missing("fortran_order"))?,
            shape: shape.ok_or_else(|| missing("shape"))?,
        })
    }

    /// In version 1.0.
    pub fn to_bytes(&self) -> Vec<u8> {
        let sizes: String = self.shape.iter().map(|len| format!("{len}, ")).collect();
        let order = if self.fortran_order { "True" } else { "False" };
        let text = format!("{{'descr': '{}', 'fortran_order': {order}, 'shape': ({sizes}), }}", self.descr);
        let before = MAGIC.len() + 4;
        let length = (before + text.len() + 1).next_multiple_of(ALIGNMENT) - before;
        let padded = format!("{text:0$}\n", length - 1);
        [MAGIC, &[1, 0], &(length as u16).to_le_bytes(), padded.as_bytes()].concat()
    }
}

fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("it is not a valid .npy file: {cause}"))
}

/// What is left of the dictionary.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn lacks(&self, expected: &str) -> Error {
        let found: String = self.0.trim().chars().take(20).collect();
        invalid(format_args!("its header has `{}` in place of {expected}", found.escape_debug()))
    }

    /// Passes this token, if it is next.
    fn skip(&mut self, token: &str) -> bool {
        self.0.trim_start().strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.skip(token) { Ok(()) } else { Err(self.lacks(&format!("`{token}`"))) }
    }

    /// Items between brackets, with a comma after each but perhaps the last.
    fn list(
        &mut self,
        [open, close]: [&str; 2],
        item: &mut dyn FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.expect(open)?;
        while !self.skip(close) {
            item(self)?;
            if !self.skip(",") {
                return self.expect(close);
            }
        }
        Ok(())
    }

    fn string(&mut self) -> Result<&'a str> {
        let quoted = |quote| self.0.trim_start().strip_prefix(quote)?.split_once(quote);
        let (string, rest) = quoted('\'').or_else(|| quoted('"')).ok_or_else(|| self.lacks("a string"))?;
        self.0 = rest;
        Ok(string)
    }

    fn truth(&mut self) -> Result<bool> {
        let truth = self.skip("True");
        if truth || self.skip("False") { Ok(truth) } else { Err(self.lacks("True or False")) }
    }

    /// A tuple, for which some writers put a list.
    fn sizes(&mut self) -> Result<Vec<usize>> {
        let (mut sizes, is_list) = (Vec::new(), self.0.trim_start().starts_with('['));
        self.list(if is_list { ["[", "]"] } else { ["(", ")"] }, &mut |text| {
            let rest = text.0.trim_start();
            let (digits, rest) =
                rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
            if digits.is_empty() {
                return Err(text.lacks("a size"));
            }
            sizes.push(digits.parse().unwrap_or(usize::MAX));
            // Python 2 marks its long integers.
            text.0 = rest.strip_prefix('L').unwrap_or(rest);
            Ok(())
        })?;
        Ok(sizes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(version: u8, text: &str) -> Result<Header> {
        let length = &(text.len() as u32).to_le_bytes()[..if version == 1 { 2 } else { 4 }];
        Header::read(&mut &[MAGIC, &[version, 0], length, text.as_bytes()].concat()[..])
    }

    #[test]
    fn a_header_is_read_as_any_writer_spells_it() {
        let header = Header { descr: "<f8".into(), fortran_order: true, shape: vec![3, 40] };
        for (version, text) in [
            (1, "{'descr': '<f8', 'fortran_order': True, 'shape': (3, 40), }      \n"),
            (2, "{\"shape\":(3,40,),\"fortran_order\":True,\"descr\":\"<f8\"}"),
            (3, " { 'descr' : '<f8' , 'fortran_order' : True , 'shape' : [ 3 , 40 ] }\n"),
            (1, "{'descr': '<f8', 'fortran_order': True, 'shape': (3L, 40L), }\n"),
        ] {
            assert_eq!(read(version, text).unwrap(), header, "{text}");
        }
        for shape in [vec![], vec![5], vec![3, 40]] {
            let header = Header { descr: ">i2".into(), fortran_order: false, shape };
            let bytes = header.to_bytes();
            assert_eq!((bytes.len() % ALIGNMENT, bytes.last()), (0, Some(&b'\n')));
            assert_eq!(Header::read(&mut &bytes[..]).unwrap(), header);
        }
    }

    #[test]
    fn a_damaged_header_is_refused_with_its_fault() {
        let whole = "{'descr': '<f8', 'fortran_order': False, 'shape': (3, 40)}";
        for (from, to, cause) in [
            ("'<f8'", "[('a', '<f8')]", "records"),
            ("False", "0", "in place of True or False"),
            ("3,", "-3,", "in place of a size"),
            ("3,", "3.5,", "in place of `)`"),
            ("3,", "99999999999999999999999,", "impossible size"),
            ("'descr': '<f8', ", "", "no `descr`"),
            ("'shape'", "'form'", "unknown key `form`"),
            ("}", "} é", "in place of its end"),
        ] {
            let error = read(1, &whole.replace(from, to)).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
        assert!((0..whole.len()).all(|end| read(1, &whole[..end]).is_err()));
        assert!(read(4, whole).unwrap_err().to_string().contains("version is 4.0"));
    }
}
