//! Cuts the text between a matrix's brackets into rows and entries.

/// The characters that join two operands. A sign with no space after it does not, as in `[1 -2]`.
const OPERATORS: [char; 10] = ['+', '-', '*', '/', '^', '=', '<', '>', '&', '|'];

/// Returns a test that must be called on each character of a text in turn. It tells whether that
/// character is outside all brackets. A closing bracket counts as inside its pair.
fn outside_brackets() -> impl FnMut(char) -> bool {
    let mut depth = 0;
    move |character| {
        let is_outside = depth <= 0;
        match character {
            '(' | '[' => depth += 1,
            ')' | ']' => depth -= 1,
            _ => {}
        }
        is_outside
    }
}

/// Splits the text after an opening bracket at the bracket that closes it.
pub(super) fn split_body(text: &str) -> Option<(&str, &str)> {
    let mut is_outside = outside_brackets();
    text.split_once(|character| is_outside(character) && character == ']')
}

/// Whether the text after an opening parenthesis has a comma before the closing one.
pub(super) fn has_second_argument(text: &str) -> bool {
    let mut is_outside = outside_brackets();
    let mut marks = text.chars().filter(|&character| is_outside(character));
    marks.find(|mark| matches!(mark, ',' | ')')) == Some(',')
}

/// The rows, each with the semicolon or the line break that ends it.
pub(super) fn rows(body: &str) -> impl Iterator<Item = &str> {
    let mut is_outside = outside_brackets();
    body.split_inclusive(move |character| is_outside(character) && matches!(character, ';' | '\n'))
}

/// The entries of a row. Commas separate them, and so do spaces that no operator spans.
pub(super) fn entries(row: &str) -> Vec<&str> {
    let mut is_outside = outside_brackets();
    let mut entries = Vec::new();
    let mut start = 0;
    let mut follows_space = false;
    for (at, character) in row.char_indices() {
        let is_outside = is_outside(character);
        if is_outside && matches!(character, ',' | ';') {
            entries.push(row[start..at].trim());
            start = at + 1;
        } else if follows_space && !character.is_whitespace() {
            let before = row[start..at].trim();
            if !is_joined(before, &row[at..]) {
                entries.push(before);
                start = at;
            }
        }
        follows_space = is_outside && character.is_whitespace();
    }
    entries.push(row[start..].trim());
    // A comma before a space, or at the row's end, leaves an empty entry.
    entries.retain(|entry| !entry.is_empty());
    entries
}

/// Whether an expression goes on across the space between these texts.
fn is_joined(before: &str, after: &str) -> bool {
    // `[1 - 2]` has one entry, and `[1 -2]` has two.
    let continues = match after.strip_prefix(['+', '-']) {
        Some(signed) => signed.starts_with(char::is_whitespace),
        None => {
            after.starts_with(OPERATORS)
                || [":", ".*", "./", ".^", "~=", "!="]
                    .iter()
                    .any(|start| after.starts_with(start))
        }
    };
    continues || before.ends_with(OPERATORS) || before.ends_with(':')
}
