//! The tagged elements of which a `.mat` file is made. See MathWorks' "MAT-File Format".
//!
//! An element is a tag of 8 bytes, which gives a type and a length, and then that many bytes of
//! data.

use crate::arrays::error::{ArrayError, Result};
use crate::arrays::npy::{bits_of, decoder};

/// The type of an element that holds a variable.
pub(super) const MATRIX: u32 = 14;
/// The type of an element that holds another one, compressed with zlib.
pub(super) const COMPRESSED: u32 = 15;
/// Elements start at multiples of this many bytes, unless the one before is compressed.
const ALIGNMENT: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    pub kind: u32,
    pub data: &'a [u8],
    is_big_endian: bool,
}

/// A cursor over the elements that follow one another in some bytes.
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

    /// Returns the next element, and moves past it.
    pub fn take(&mut self) -> Result<Element<'a>> {
        self.split_first().ok_or(ArrayError::Damaged)
    }

    fn split_first(&mut self) -> Option<Element<'a>> {
        let first = self.word(0)?;
        // A small element packs up to four bytes of data into its tag. Its length is then in the
        // upper half of the first word.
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
        // The last element may lack its padding.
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
    /// Returns the elements within this one.
    pub fn children(self) -> Elements<'a> {
        Elements::new(self.data, self.is_big_endian)
    }

    /// Decodes the element's numbers. MATLAB stores them in the smallest type that holds them.
    pub fn numbers(self) -> Result<impl ExactSizeIterator<Item = f64>> {
        // MATLAB's codes are translated to NumPy's names, so that both formats share one decoder.
        // Codes 16 to 18 are UTF-8, UTF-16 and UTF-32.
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

    /// Decodes at most `most` numbers as sizes or indices, which cannot be negative.
    pub fn sizes(self, most: usize) -> Result<Vec<usize>> {
        let sizes = self.numbers()?.take(most);
        let sizes = sizes.map(|size| (size >= 0.0).then_some(size as usize));
        sizes.collect::<Option<_>>().ok_or(ArrayError::Damaged)
    }
}
