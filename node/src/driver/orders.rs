//! What a live node makes of its launcher's orders.

use std::path::PathBuf;

use qdpj_formats::bundle::Bundle;
use qdpj_formats::{Files, PROGRAM_FOLDER};
use qdpj_proto::v1::Order;

use crate::engine::{Engine, Fault, sealed};
use crate::net::links::{Links, Neighbours};
use crate::os::program::program_cost;

pub(crate) struct Follower {
    /// The bundle of the present solve, which the next order revises.
    pub bundle: Bundle,
    pub folder: PathBuf,
}

impl Follower {
    /// Gives the engine and the links their next solve.
    pub(super) fn follow(
        &mut self,
        order: Order,
        has_failed: bool,
        engine: &mut Engine,
        links: &mut Links,
    ) -> Result<(), Fault> {
        let files = order.files.into_iter();
        let files = Files(files.map(|(name, bytes)| (name, bytes.into())).collect());
        let has_new_program = self.write_program(&files)?;
        let bundle = self
            .bundle
            .revised(files, &self.folder)
            .map_err(unreadable)?;
        let warm = match order.warm_start.is_empty() {
            true => None,
            false => Some(sealed::decode(&order.warm_start).map_err(unreadable)?),
        };
        if has_failed || has_new_program || bundle.data.program != self.bundle.data.program {
            engine.set_other_cost(program_cost(&bundle));
        }
        engine.follow(order.solve, bundle.clone(), warm);
        links.arrange(order.solve, Neighbours::of(&bundle), engine);
        // Before any dialler's turn, so that no link greets with an earlier solve.
        links.transmit(engine);
        self.bundle = bundle;
        Ok(())
    }

    /// A program needs its files on the disk. Returns whether any were new.
    fn write_program(&self, files: &Files) -> Result<bool, Fault> {
        let new = files.0.iter().filter(|(name, content)| {
            name.split('/').next() == Some(PROGRAM_FOLDER)
                && !std::fs::read(self.folder.join(name)).is_ok_and(|found| found == *content)
        });
        let new = Files(new.cloned().collect());
        let written = new.write_to(&self.folder);
        written.map_err(|error| Fault(format!("{error}; check the node's free space")))?;
        Ok(!new.0.is_empty())
    }
}

fn unreadable(error: impl std::fmt::Display) -> Fault {
    Fault(format!(
        "cannot read the launcher's order: {error}; check that both are the same qdpj"
    ))
}
