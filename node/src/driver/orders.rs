//! Unpacks a launcher's order, and gives a live node's engine and links their next solve.

use std::path::PathBuf;

use qdpj_formats::bundle::Bundle;
use qdpj_formats::{Files, PROGRAM_FOLDER};
use qdpj_proto::v1::Order;

use crate::engine::{Engine, Fault, sealed};
use crate::net::links::Links;
use crate::os::program::program_cost;

pub(crate) struct Follower {
    /// The bundle of the present solve, which the next order revises.
    pub bundle: Bundle,
    pub folder: PathBuf,
}

impl Follower {
    /// Begins the solve that is ordered. `has_failed` says whether the last one failed at this
    /// node.
    pub(super) fn follow(
        &mut self,
        order: Order,
        has_failed: bool,
        engine: &mut Engine,
        links: &mut Links,
    ) -> Result<(), Fault> {
        let files = order.files.into_iter();
        let files = Files(files.map(|(name, bytes)| (name, bytes.into())).collect());
        // Only a cost program's files go to the disk, since another process must read them. The
        // rest of the bundle is parsed from memory.
        let has_new_program = self.write_program(&files)?;
        let bundle = self
            .bundle
            .revised(files, &self.folder)
            .map_err(unreadable)?;
        let warm = match order.warm_start.is_empty() {
            true => None,
            false => Some(sealed::decode(&order.warm_start).map_err(unreadable)?),
        };
        // A running cost program is kept from solve to solve, unless it has changed or may be
        // broken.
        if has_failed || has_new_program || bundle.data.program != self.bundle.data.program {
            engine.set_other_cost(program_cost(&bundle));
        }
        engine.follow(order.solve, bundle.clone(), warm);
        // The links come after the engine, which tells them whether they are used in this solve.
        let neighbours = (bundle.incoming.clone(), bundle.outgoing.clone());
        links.arrange(order.solve, neighbours, engine);
        // This queues the new epoch before any dialler runs, so that no link opens with the number
        // of an earlier solve.
        links.transmit(engine);
        self.bundle = bundle;
        Ok(())
    }

    /// Writes the files of a cost program into the node's folder. Returns whether any have changed.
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
