//! `qdpj-node`: one node, for containers and lab machines.

use clap::Parser;
use qdpj_node::cli::Arguments;
use qdpj_node::process::NODE_SUBCOMMAND;

fn main() -> std::process::ExitCode {
    // A launcher starts `qdpj` and this program alike, with the subcommand that `qdpj` needs.
    let arguments = std::env::args_os()
        .enumerate()
        .filter(|(index, word)| *index != 1 || word != NODE_SUBCOMMAND);
    Arguments::parse_from(arguments.map(|(_, word)| word)).run()
}
