//! The tagged elements of which a `.mat` file is made, as MathWorks' "MAT-File Format" has them.

use crate::arrays::error::{ArrayError, Result};
use crate::arrays::npy::{bits_of, decoder};

pub(super) const MATRIX: u32 = 14;
pub(super) const COMPRESSED: u32 = 15;
/// Elements start at multiples of this many bytes, unless the one before is compressed.
const ALIGNMENT: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    pub kind: u32,
    pub data: &'a [u8],
    is_big_endian: bool,
}

/// The elements that follow one another in some bytes.
#[derive(Clone, Copy)]
pub(super) struct Elements<'a> {
    pub rest: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Elements<'a> {
    pub fn new(rest: &'a [u8], is_big_endian: bool) -> Self {
        Self {
            rest,
            is_big_endian,
        }
    }

    pub fn take(&mut self) -> Result<Element<'a>> {
        self.split_first().ok_or(ArrayError::Damaged)
    }

    fn split_first(&mut self) -> Option<Element<'a>> {
        let first = self.word(0)?;
        // Up to four bytes share a tag's room, with their count in the upper half of the type.
        let (kind, start, length) = match first >> 16 {
            0 => (first, 8, self.word(4)? as usize),
            length @ 1..=4 => (first & 0xffff, 4, length as usize),
            _ => return None,
        };
        let data = self.rest.get(start..)?.get(..length)?;
        let end = match kind {
            COMPRESSED => start + length,
            _ => (start + length).next_multiple_of(ALIGNMENT),
        };
        self.rest = self.rest.get(end..).unwrap_or_default();
        Some(Element {
            kind,
            data,
            is_big_endian: self.is_big_endian,
        })
    }

    fn word(&self, at: usize) -> Option<u32> {
        Some(bits_of(self.rest.get(at..at + 4)?, self.is_big_endian) as u32)
    }
}

impl<'a> Element<'a> {
    pub fn children(self) -> Elements<'a> {
        Elements::new(self.data, self.is_big_endian)
    }

    /// Its numbers, which MATLAB stores in the smallest type that holds them.
    pub fn numbers(self) -> Result<impl ExactSizeIterator<Item = f64>> {
        let dtype = match self.kind {
            1 => "i1",
            2 | 16 => "u1",
            3 => "i2",
            4 | 17 => "u2",
            5 => "i4",
            6 | 18 => "u4",
            7 => "f4",
            9 => "f8",
            12 => "i8",
            13 => "u8",
            _ => "",
        };
        let (width, decode) = decoder(dtype).ok_or(ArrayError::Damaged)?;
        let numbers = self.data.chunks_exact(width);
        Ok(numbers.map(move |number| decode(bits_of(number, self.is_big_endian))))
    }

    /// Its first numbers as sizes or indices, `most` of them at most.
    pub fn sizes(self, most: usize) -> Result<Vec<usize>> {
        let sizes = self.numbers()?.take(most);
        let sizes = sizes.map(|size| (size >= 0.0).then_some(size as usize));
        sizes.collect::<Option<_>>().ok_or(ArrayError::Damaged)
    }
}
