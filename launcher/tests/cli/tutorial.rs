//! Follows docs/tutorial.md as a reader would, with the commands taken from the page itself.
//!
//! A step's `toml` block is the problem, each `sh` block is run in a shell, and the lines of the
//! `text` block that follows must appear in its output, in their order. The page may leave lines
//! out. The step on lab machines is in `lab/ssh.rs`, which has the machines.

use crate::support::*;

const LAST_STEP: usize = 6;

pub struct Reader<'a> {
    scratch: &'a Scratch,
    /// What stands before each command, such as the way onto another host.
    prefix: String,
}

impl<'a> Reader<'a> {
    /// A reader who has installed the program, saved the problem and solved it once. Programs in
    /// the scratch folder's `bin` come before the system's.
    pub fn after_first_solve(scratch: &'a Scratch, prefix: &str) -> Self {
        std::fs::create_dir_all(scratch.path("bin")).unwrap();
        std::os::unix::fs::symlink(QDPJ, scratch.path("bin/qdpj")).unwrap();
        let reader = Self {
            scratch,
            prefix: prefix.into(),
        };
        reader.follow(1);
        reader.follow(2);
        reader
    }

    pub fn follow(&self, step: usize) {
        let (mut output, mut comparisons) = (String::new(), 0);
        for (language, block) in code_blocks(&section(step)) {
            match language.as_str() {
                "toml" => self.scratch.write("plants.toml", block),
                "sh" => output = self.type_in(&block).expect(0).output(),
                "text" => {
                    assert_shows(&output, &block);
                    comparisons += 1;
                }
                _ => panic!("step {step} has a block of {language:?}, which nothing checks"),
            }
        }
        assert!(comparisons > 0, "step {step} shows no output");
    }

    fn type_in(&self, commands: &str) -> Ended {
        // Compose would name the project after its folder, which is the same in every test run.
        let script = format!(
            "PATH=$PWD/bin:$PATH\n\
             export COMPOSE_PROJECT_NAME=$(basename \"$PWD\" | tr A-Z a-z)\n\
             {commands}"
        );
        self.scratch.write("typed.sh", script);
        self.scratch.run(&format!("{} sh -e typed.sh", self.prefix))
    }
}

/// The text of a numbered step.
fn section(step: usize) -> String {
    let page = std::fs::read_to_string(root().join("docs/tutorial.md")).unwrap();
    let find = |step: usize| {
        page.split("\n## ")
            .find(|section| section.starts_with(&format!("{step}. ")))
    };
    assert!(find(LAST_STEP + 1).is_none(), "a step has no test");
    find(step).unwrap().into()
}

/// The language and the content of each fenced block.
pub fn code_blocks(text: &str) -> Vec<(String, String)> {
    let fenced = text.split("```").skip(1).step_by(2);
    fenced
        .map(|block| block.split_once('\n').unwrap())
        .map(|(language, content)| (language.into(), content.into()))
        .collect()
}

/// A line's words, without what differs between runs: times, and the bytes of real nodes.
fn repeatable_words(line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for word in line.split_whitespace() {
        let varying_before = match word {
            "s" | "ms" => 1,
            // As in "44.7 kB of payload, 68.4 kB on the wire". Real nodes vote on checkpoints by
            // the clock, which moves even the payload a little. A sweep on `sim` repeats its own.
            "payload," => 3,
            "wire" => 4,
            _ => {
                words.push(word);
                0
            }
        };
        words.truncate(words.len().saturating_sub(varying_before));
    }
    words
}

/// Checks that the lines which a page shows are in the output, in their order.
#[track_caller]
pub fn assert_shows(output: &str, shown: &str) {
    let mut printed = output.lines().map(repeatable_words);
    for line in shown.lines().filter(|line| !line.is_empty()) {
        assert!(
            printed.any(|words| words == repeatable_words(line)),
            "the page shows {line:?}, but the output is:\n{output}"
        );
    }
}

#[test]
fn the_tutorial_works_on_one_machine() {
    let scratch = Scratch::new();
    let reader = Reader::after_first_solve(&scratch, "");
    reader.follow(3);
    reader.follow(4);

    // The page mentions this infeasible demand in its prose, and has no block for it.
    scratch.edit("plants.toml", "equals = 400", "equals = 700");
    scratch
        .run("qdpj run plants.toml")
        .expect(3)
        .saying(&["infeasible"]);
}

/// Removes the image that the tutorial leaves, and the containers of a test that has failed.
struct Tidying<'a>(&'a Reader<'a>);

impl Drop for Tidying<'_> {
    fn drop(&mut self) {
        self.0
            .type_in("cd project; docker compose down --volumes --rmi all");
    }
}

#[test]
#[ignore = "needs Docker and Compose v2"]
fn the_tutorial_works_in_containers() {
    let scratch = Scratch::new();
    let reader = Reader::after_first_solve(&scratch, "");
    let _tidying = Tidying(&reader);
    reader.follow(5);
}
