//! Compares a column's title with a row's name, although they may be spelt differently.
//!
//! There are two degrees. [`Titles`] finds the titles that *are* a name, apart from case, accents,
//! punctuation and a unit: `North_Zone [MW]` is `north zone`. [`likeness`] finds those that only
//! resemble a name, and serves to check the order of columns that were taken by position.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Units that people write after a name without brackets, as in `load_mw`.
#[rustfmt::skip]
const UNITS: [&str; 14] = [
    "w", "kw", "mw", "gw", "wh", "kwh", "mwh", "gwh", "kva", "mva", "kvar", "mvar", "pu", "mbps",
];
/// Above this normalized Damerau-Levenshtein similarity, a title is taken for a misspelt name.
const MISSPELLING: f64 = 0.75;
/// Only numbers below this are compared by value. Larger ones, such as the ids of meters, may
/// differ in digits that a double does not hold.
const LARGEST_EXACT: f64 = 1e15;
/// Longer texts are not compared letter by letter, which bounds the work.
const LONGEST_COMPARED: usize = 60;

fn lowercase_without_accents(text: &str) -> String {
    // Decomposition turns `ü` into `u` and a combining mark, which is then dropped.
    let letters = text.nfkd().filter(|&letter| !is_combining_mark(letter));
    letters.flat_map(char::to_lowercase).collect()
}

/// Returns the runs of letters and the runs of digits in a text, in lower case.
pub(super) fn words(text: &str) -> Vec<String> {
    let letters: Vec<char> = lowercase_without_accents(text).chars().collect();
    let kind = |letter: &char| (letter.is_alphabetic(), letter.is_numeric());
    letters
        .chunk_by(|letter, next| kind(letter) == kind(next))
        .filter(|run| run[0].is_alphanumeric())
        .map(String::from_iter)
        .collect()
}

/// Returns the form in which names are compared: without case, accents, brackets and separators. A
/// number is compared by its value, so `7.0` is `7`.
pub(super) fn fold(text: &str) -> String {
    if let Ok(number) = text.trim().parse::<f64>()
        && number.abs() < LARGEST_EXACT
    {
        return number.to_string();
    }
    let mut folded = String::new();
    let mut separator = String::new();
    for letter in lowercase_without_accents(text).chars() {
        if letter.is_whitespace() || "_-.,/()[]".contains(letter) {
            separator.push(letter);
            continue;
        }
        // A separator between digits stays, so that `line 1-12` differs from `line 11-2`.
        if letter.is_numeric() && folded.chars().next_back().is_none_or(char::is_numeric) {
            folded += &separator;
        }
        separator.clear();
        folded.push(letter);
    }
    // A final minus sign stays, since `A+` and `A-` are two registers of a meter.
    folded.extend(separator.starts_with('-').then_some('-'));
    folded
}

/// Returns the text before a unit, or `None` if there is no unit. Whatever follows the unit is
/// dropped too, such as the area in ENTSO-E's `Actual Total Load [MW] - BZN|FR`.
pub(super) fn before_unit(text: &str) -> Option<&str> {
    let is_separator = |letter: char| letter.is_whitespace() || "_-.,/".contains(letter);
    let name = match text.split_once(['(', '[']) {
        Some((name, _)) => name,
        None => {
            let (name, unit) = text.rsplit_once(is_separator)?;
            let is_unit = UNITS.iter().any(|known| known.eq_ignore_ascii_case(unit));
            // The title may read `Load in MW`.
            is_unit.then(|| name.strip_suffix(" in").unwrap_or(name))?
        }
    };
    Some(name.trim_end()).filter(|name| !name.is_empty())
}

/// The columns of a header, indexed by each form in which a name may match their titles.
#[derive(Default)]
pub(super) struct Titles<'a> {
    exact: HashMap<&'a str, Vec<usize>>,
    folded: HashMap<String, Vec<usize>>,
    without_unit: HashMap<String, Vec<usize>>,
}

impl<'a> Titles<'a> {
    pub fn new(titles: impl Iterator<Item = &'a str>) -> Self {
        let mut known = Self::default();
        for (place, title) in titles.enumerate().filter(|(_, title)| !title.is_empty()) {
            known.exact.entry(title).or_default().push(place);
            known.folded.entry(fold(title)).or_default().push(place);
            // A name may include the unit, but leave out what follows it.
            let through_unit = title.find([')', ']']).map(|end| &title[..=end]);
            for start in [before_unit(title), through_unit].into_iter().flatten() {
                let places = known.without_unit.entry(fold(start)).or_default();
                places.push(place);
            }
        }
        known
    }

    /// Returns the columns whose titles match this name, by the strictest comparison that finds
    /// any. If both the name and a title have a unit, the units must agree.
    pub fn places_of(&self, name: &str) -> &[usize] {
        let folded = fold(name);
        let places = (self.exact.get(name.trim()))
            .or_else(|| self.folded.get(&folded))
            .or_else(|| self.without_unit.get(&folded))
            .or_else(|| self.folded.get(&fold(before_unit(name)?)));
        places.map_or(&[], Vec::as_slice)
    }
}

/// Returns how much a title resembles a name, from 0 to 1. It returns `None` unless one contains
/// the other's words, or is a misspelling of the other.
pub(super) fn likeness(title: &str, name: &str) -> Option<f64> {
    let [title, name] = [title, name].map(|text| words(before_unit(text).unwrap_or(text)));
    if !name.is_empty() && title.windows(name.len()).any(|part| part == name) {
        // `north east load` is more like `north east` than like `north`.
        return Some(1.0 - (1.0 - MISSPELLING) / (2 * name.len()) as f64);
    }
    // A title that is only a part of the name scores lowest, so any other likeness wins over it.
    if !title.is_empty() && name.windows(title.len()).any(|part| part == title) {
        return Some(MISSPELLING);
    }
    let is_number = |word: &&String| word.starts_with(char::is_numeric);
    // `zone 3` is no misspelling of `zone 2`.
    let has_same_numbers = (title.iter().filter(is_number)).eq(name.iter().filter(is_number));
    let [title, name] = [title, name].map(|words| words.concat());
    (has_same_numbers && !name.is_empty() && title.len().max(name.len()) <= LONGEST_COMPARED)
        .then(|| strsim::normalized_damerau_levenshtein(&title, &name))
        .filter(|&share| share > MISSPELLING)
}
