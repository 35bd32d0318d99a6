//! Decides which of a problem's nodes each node of a graph file stands for.
//!
//! A graph is often drawn or generated apart from the problem, so its names may differ. The rules
//! of [`Rule`] are tried from the strictest to the loosest, and the first that pairs off all nodes
//! is taken. For a problem with the nodes `bus3` and `bus7`, these files all match:
//!
//! | The file's nodes | Rule |
//! |---|---|
//! | `bus3`, `bus7` | `Name` |
//! | `Bus 3`, `Bus 7` | `LooseName` |
//! | `bus3\n40 MW`, `bus7\n90 MW` | `FirstLine` |
//! | `3`, `7` | `NumberInName` |
//! | `0`, `1` | `Rank` |
//! | `left`, `right` | `Order` |
//!
//! Every rule but the first gives a warning that shows some pairs. The last three rules could hide
//! a misspelt name, so they must not contradict any name that does match.

use std::collections::HashMap;
use std::hash::Hash;

use super::GraphFile;
use super::table::whole_number;
use crate::text::names::{composed, letters_and_digits};
use crate::text::{quote, suggest};

/// How many pairs of nodes a message shows.
const EXAMPLES: usize = 3;

/// Why a graph file does not fit its problem.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Mismatch {
    #[error(
        "has {in_file} nodes, but the problem has {in_problem}; give a graph of that size, or a \
         kind such as random"
    )]
    Size { in_file: usize, in_problem: usize },
    #[error("names some of the problem's nodes, but also {}, which is none; {remedy}", quote(.stranger))]
    Name { stranger: String, remedy: String },
}

/// The ways to match, in the order in which they are tried.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rule {
    Name,
    LooseName,
    FirstLine,
    NumberInName,
    Rank,
    Order,
}

impl Rule {
    /// Returns the index in `names` of each of the file's nodes, if this rule pairs them all off.
    /// `own` holds either their ids or their labels.
    fn places(self, own: &[String], names: &[&str]) -> Option<Vec<usize>> {
        match self {
            Self::Name => by_key(own, names, |name| Some(composed(name))),
            Self::LooseName => by_key(own, names, |name| Some(loosely(name))),
            Self::FirstLine => by_key(own, names, |name| Some(loosely(&first_line(name)))),
            Self::NumberInName => {
                // The file's names must differ only in their numbers. The problem's need not.
                let stem = common_stem(own)?;
                by_key(own, names, |name| number_after(stem, name))
            }
            Self::Rank => by_rank(own),
            Self::Order => Some((0..own.len()).collect()),
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::Name => "by name",
            Self::LooseName => "by name, apart from case, spaces and punctuation",
            Self::FirstLine => "by the first lines of their labels",
            Self::NumberInName => "by the numbers in their names",
            Self::Rank => "by number, the lowest to the problem's first node",
            Self::Order => "in the order of their first mention",
        }
    }
}

/// Returns the index in `names` of each of the file's nodes. Unless they matched exactly by name,
/// it also returns a warning that says how they were matched.
pub(super) fn find(
    file: &GraphFile,
    names: &[&str],
) -> Result<(Vec<usize>, Option<String>), Mismatch> {
    if file.ids.len() != names.len() {
        return Err(Mismatch::Size {
            in_file: file.ids.len(),
            in_problem: names.len(),
        });
    }
    let rules = [
        Rule::Name,
        Rule::LooseName,
        Rule::FirstLine,
        Rule::NumberInName,
        Rule::Rank,
    ];
    // Labels are tried before ids, since people choose labels, whereas programs generate ids.
    let found = rules.into_iter().find_map(|rule| {
        let places = rule.places(&file.labels, names);
        Some((rule, places.or_else(|| rule.places(&file.ids, names))?))
    });
    // `Order` always succeeds, so it is the fallback.
    let (rule, places) = found.unwrap_or_else(|| (Rule::Order, (0..names.len()).collect()));
    if !matches!(rule, Rule::Name | Rule::LooseName | Rule::FirstLine) {
        for own in [&file.labels, &file.ids] {
            // Nodes numbered from 0 and nodes numbered from 1 share most names by coincidence.
            if !are_counted(own) {
                refuse_contradiction(own, names, &places)?;
            }
        }
    }
    let account = (rule != Rule::Name).then(|| describe(rule, &places, &file.labels, names));
    Ok((places, account))
}

/// Says by which rule the nodes were matched, with the first few pairs as examples.
fn describe(rule: Rule, places: &[usize], own: &[String], names: &[&str]) -> String {
    let mut pairs: Vec<(usize, &String)> = places.iter().copied().zip(own).collect();
    // The examples are the problem's first nodes, whatever order the file has.
    pairs.sort_unstable();
    let shown = pairs.iter().take(EXAMPLES);
    let shown = shown.map(|&(place, node)| format!("{} is {}", quote(node), quote(names[place])));
    let (how, shown) = (rule.description(), Vec::from_iter(shown).join(", "));
    let more = if pairs.len() > EXAMPLES { ", …" } else { "" };
    format!("its nodes were matched to the problem's {how}: {shown}{more}")
}

/// Returns the index in `names` of each name in `own`, if equal keys pair them all off.
fn by_key<K: Eq + Hash>(
    own: &[String],
    names: &[&str],
    key: impl Fn(&str) -> Option<K>,
) -> Option<Vec<usize>> {
    let keyed = names
        .iter()
        .enumerate()
        .map(|(place, name)| Some((key(name)?, place)));
    let mut free: HashMap<K, usize> = keyed.collect::<Option<_>>()?;
    // Each match is removed, so that two nodes of the file cannot claim the same node.
    own.iter().map(|name| free.remove(&key(name)?)).collect()
}

/// Reduces a name to what survives a drawing program, or a language's rules for identifiers.
fn loosely(name: &str) -> String {
    letters_and_digits(&composed(name))
}

/// Returns the first line of a drawn label, without Graphviz's or HTML's markup.
fn first_line(label: &str) -> String {
    let breaks = ["\n", "\\n", "\\l", "\\r", "<br", "<BR", "</td", "</TD"];
    let label = label.trim_start();
    let end = breaks.iter().filter_map(|mark| label.find(mark)).min();
    let parts = label[..end.unwrap_or(label.len())].split('<');
    parts
        .map(|part| part.split_once('>').map_or(part, |(_tag, text)| text))
        .collect()
}

/// Splits a name such as `bus7` into its stem and the number at its end.
fn split_number(name: &str) -> Option<(&str, u64)> {
    // This comes first, so that `3.0` is the number 3, and not the stem `3.` with the number 0.
    if let Some(number) = whole_number(name) {
        return Some(("", number));
    }
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}

fn last_number(name: &str) -> Option<u64> {
    Some(split_number(name)?.1)
}

/// Returns the number that follows `stem` in a name, as 1 follows `gen` in `gen1-bus2`. If there is
/// none, it returns the number at the name's end.
fn number_after(stem: &str, name: &str) -> Option<u64> {
    let (stem, name_in_lower_case) = (stem.to_lowercase(), name.to_lowercase());
    let rest = name_in_lower_case
        .strip_prefix(&stem)
        .filter(|_| !stem.is_empty());
    let digits = rest.and_then(|rest| rest.split(|c: char| !c.is_ascii_digit()).next());
    digits
        .and_then(|digits| digits.parse().ok())
        .or_else(|| last_number(name))
}

/// Returns the stem that all names share, as `n` in `n0`, `n1`, …. Bare numbers have an empty stem.
fn common_stem(own: &[String]) -> Option<&str> {
    let mut stems = own
        .iter()
        .map(|name| split_number(name).map(|(stem, _)| stem));
    let first = stems.next()??;
    stems.all(|stem| stem == Some(first)).then_some(first)
}

/// Whether the names are numbered from 0 or 1, with no gap.
fn are_counted(own: &[String]) -> bool {
    let highest = own.iter().filter_map(|name| last_number(name)).max();
    common_stem(own).is_some() && highest <= Some(own.len() as u64)
}

/// Returns the rank of each node's number, if the names differ only in their numbers.
fn by_rank(own: &[String]) -> Option<Vec<usize>> {
    let numbers: Vec<u64> = own
        .iter()
        .map(|name| last_number(name))
        .collect::<Option<_>>()?;
    // A node's rank is the index of its number in the sorted list. If a number occurs twice, that
    // list is too short, and the rule fails.
    let mut rising = numbers.clone();
    rising.sort_unstable();
    rising.dedup();
    let places = numbers
        .iter()
        .map(|number| rising.binary_search(number).ok());
    places
        .collect::<Option<_>>()
        .filter(|_| rising.len() == own.len() && common_stem(own).is_some())
}

/// Refuses a matching that takes a node with one of the problem's names for a different node. The
/// likely cause is that some other name is misspelt, so the error points at that name.
fn refuse_contradiction(own: &[String], names: &[&str], places: &[usize]) -> Result<(), Mismatch> {
    let mut unclaimed: HashMap<String, usize> =
        names.iter().map(|name| loosely(name)).zip(0..).collect();
    let mut is_contradicted = false;
    let mut stranger = None;
    for (name, &place) in own.iter().zip(places) {
        match unclaimed.remove(&loosely(name)) {
            Some(named) => is_contradicted |= named != place,
            None => stranger = stranger.or(Some(name)),
        }
    }
    let Some(stranger) = stranger.filter(|_| is_contradicted) else {
        return Ok(());
    };
    // The misspelt name must stand for one that no other node of the file has claimed.
    let free = names
        .iter()
        .filter(|name| unclaimed.contains_key(&loosely(name)));
    Err(Mismatch::Name {
        remedy: suggest(stranger, free.copied()),
        stranger: stranger.clone(),
    })
}
