//! `qdpj-node`: a program that runs one node, for containers and lab machines.

use clap::Parser;
use qdpj_node::cli::Arguments;
use qdpj_node::process::NODE_SUBCOMMAND;

fn main() -> std::process::ExitCode {
    // A launcher starts a node as `PROGRAM node …`, whether that program is `qdpj` or this one.
    // This one has no subcommands, so it skips the word.
    let arguments = std::env::args_os()
        .enumerate()
        .filter(|(index, word)| *index != 1 || word != NODE_SUBCOMMAND);
    Arguments::parse_from(arguments.map(|(_, word)| word)).run()
}
