//! Reads the two graph formats that are XML: GraphML and GEXF.
//!
//! The root element tells them apart. `file` parses the XML and has what both readers need.

mod file;
mod gexf;
mod graphml;

use super::format::{Builder, Format};
use crate::text::{Result, Source};
use file::File;

pub(super) const FORMAT: Format = Format {
    extensions: &["graphml", "gexf", "xml"],
    recognizes: |text| text.starts_with('<'),
    read,
};

fn read(source: &Source, builder: &mut Builder) -> Result<()> {
    let file = File::parse(source)?;
    file.refuse_all_but_one_plain_graph()?;
    match file.root_name() {
        "gexf" => gexf::read(&file, builder),
        _ => graphml::read(&file, builder),
    }
}
