//! Cuts a case file into statements.

use crate::text::{Result, Source};

/// Stands for `...` and the line break after it. It is white space, yet lines can be counted by it.
pub(super) const CONTINUATION: char = '\x0b';
/// Statements are held all at once, and each takes many times the memory of its text.
const MOST_STATEMENTS: usize = 1_000_000;

/// A statement without comments or the text of strings.
#[derive(Default)]
pub(super) struct Statement {
    pub line: usize,
    pub text: String,
    /// The text of its strings, run together.
    pub quoted: String,
}

pub(super) fn split(source: &Source) -> Result<Vec<Statement>> {
    let mut splitter = Splitter {
        source,
        finished: Vec::new(),
        open: Statement::default(),
        open_brackets: 0,
    };
    let mut block_comments = 0usize;
    for (line, text) in source.lines() {
        // Block comments nest, and their marks must stand alone in their lines.
        block_comments += usize::from(matches!(text.trim(), "%{" | "#{"));
        splitter.read_line(line, if block_comments > 0 { "" } else { text })?;
        block_comments =
            block_comments.saturating_sub(usize::from(matches!(text.trim(), "%}" | "#}")));
    }
    if !splitter.open.text.is_empty() {
        let message = "this statement never ends; close its bracket, or fetch the file again if \
            it was cut short";
        return Err(source.error(splitter.open.line, message));
    }
    Ok(splitter.finished)
}

struct Splitter<'a> {
    source: &'a Source,
    finished: Vec<Statement>,
    open: Statement,
    open_brackets: usize,
}

impl Splitter<'_> {
    fn read_line(&mut self, line: usize, code: &str) -> Result<()> {
        let mut open_quote = None;
        for (at, character) in code.char_indices() {
            // The first two arms are for strings, within which no other character has a meaning.
            match character {
                _ if open_quote == Some(character) => open_quote = None,
                _ if open_quote.is_some() => self.open.quoted.push(character),
                '%' | '#' => break,
                '.' if code[at..].starts_with("...") => return self.end_line(CONTINUATION),
                ';' | ',' if self.open_brackets == 0 => self.finish_statement()?,
                // What follows `else` in its line is a statement of its own, such as another `if`.
                _ if self.open.text == "else" && character.is_whitespace() => {
                    self.finish_statement()?;
                }
                _ if character.is_alphabetic() && self.has_whole_condition() => {
                    self.finish_statement()?;
                    self.push(line, character);
                }
                _ if self.open.text.is_empty() && character.is_whitespace() => {}
                _ => {
                    // After a value, an apostrophe transposes it.
                    if character == '"' || (character == '\'' && !ends_with_value(&code[..at])) {
                        open_quote = Some(character);
                    }
                    self.push(line, character);
                }
            }
        }
        self.end_line('\n')
    }

    /// Whether the open statement is `if (…)`, which the next statement may follow without a comma.
    fn has_whole_condition(&self) -> bool {
        let text = &self.open.text;
        self.open_brackets == 0
            && text.trim_end().ends_with(')')
            && ["if ", "if(", "elseif ", "elseif("]
                .iter()
                .any(|start| text.starts_with(start))
    }

    fn push(&mut self, line: usize, character: char) {
        if self.open.text.is_empty() {
            self.open.line = line;
        }
        match character {
            '(' | '[' | '{' => self.open_brackets += 1,
            ')' | ']' | '}' => self.open_brackets = self.open_brackets.saturating_sub(1),
            _ => {}
        }
        // A typographic minus is read as a plain one.
        self.open
            .text
            .push(if character == '−' { '-' } else { character });
    }

    fn end_line(&mut self, end: char) -> Result<()> {
        // Within brackets a line break ends a row, so it stays in the text.
        if self.open_brackets == 0 && end != CONTINUATION {
            return self.finish_statement();
        }
        if !self.open.text.is_empty() {
            self.open.text.push(end);
        }
        Ok(())
    }

    fn finish_statement(&mut self) -> Result<()> {
        if self.open.text.is_empty() {
            return Ok(());
        }
        if self.finished.len() == MOST_STATEMENTS {
            let message = format!(
                "this statement is beyond the limit of {MOST_STATEMENTS}; write each table as one"
            );
            return Err(self.source.error(self.open.line, message));
        }
        self.finished.push(std::mem::take(&mut self.open));
        Ok(())
    }
}

fn ends_with_value(code: &str) -> bool {
    code.ends_with(|c: char| c.is_alphanumeric() || ")]}._'".contains(c))
}
