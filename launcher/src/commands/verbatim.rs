//! Options together with the words that gave them, so that another qdpj can be given the same.

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};

/// Wraps the clap options `T`.
#[derive(Debug)]
pub struct Verbatim<T> {
    pub parsed: T,
    /// The options of `T` that were typed, each as `--name` or `--name=value`.
    pub given: Vec<String>,
}

fn given_options<T: Args>(matches: &ArgMatches) -> Vec<String> {
    let mut given = Vec::new();
    // `matches` holds all options of the command. An empty command with only those of `T` added
    // tells which belong to `T`.
    for option in T::augment_args(Command::new("options")).get_arguments() {
        let id = option.get_id().as_str();
        // A positional argument has no long name, and is left to the caller.
        let Some(name) = option.get_long() else {
            continue;
        };
        // Defaults are left out, since the other qdpj supplies them itself.
        if matches.value_source(id) != Some(ValueSource::CommandLine) {
            continue;
        }
        if option.get_action().takes_values() {
            for value in matches.get_raw(id).into_iter().flatten() {
                given.push(format!("--{name}={}", value.display()));
            }
        } else {
            given.push(format!("--{name}"));
        }
    }
    given
}

impl<T: Args> FromArgMatches for Verbatim<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self {
            parsed: T::from_arg_matches(matches)?,
            given: given_options::<T>(matches),
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

impl<T: Args> Args for Verbatim<T> {
    fn augment_args(command: Command) -> Command {
        T::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        T::augment_args_for_update(command)
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Args)]
    struct Inner {
        file: String,
        #[arg(long)]
        some_flag: bool,
        #[arg(long)]
        other_flag: bool,
        #[arg(long, default_value = "1")]
        defaulted: u8,
        #[arg(long)]
        list: Vec<String>,
    }

    #[derive(Parser)]
    struct Outer {
        #[command(flatten)]
        inner: Verbatim<Inner>,
        #[arg(long)]
        own: bool,
    }

    #[test]
    fn only_the_given_options_of_the_inner_type_are_kept() {
        let outer = Outer::parse_from([
            "qdpj",
            "file",
            "--own",
            "--list",
            "a b",
            "--some-flag",
            "--list=c",
        ]);
        let words = outer.inner.given;
        assert_eq!(words, ["--some-flag", "--list=a b", "--list=c"]);
    }
}
