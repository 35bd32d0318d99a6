//! report.html: one file that works offline, with each chart also saved as SVG and CSV.

mod answer;
mod bars;
mod comparison;
mod lines;
mod live;
mod network;
mod page;
mod run;
mod scale;
mod stack;
mod svg;
mod table;
mod times;
mod trace;

pub use comparison::{
    TABLE_FILE, ensure_room_for_comparison, ensure_room_for_figure, write_comparison,
    write_paper_figure,
};
pub use live::{ensure_room_for_live, write_for_live};
pub use run::{ensure_room_for_run, write_for_run};
pub use table::Group;

pub const FILE: &str = "report.html";
