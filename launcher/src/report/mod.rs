//! report.html: one file that works offline, with each chart also saved as SVG and CSV.
//!
//! The files here form four layers, from the top:
//!
//! 1. There are three kinds of report: of one `run`, of a `live` network, and a `comparison` of
//!    runs.
//! 2. Their sections are the `answer`, the `network`, the nodes' `times`, the curves of a `trace`,
//!    and the `table` of a comparison.
//! 3. Those use three kinds of chart: `lines`, `bars`, and a `stack` of layers.
//! 4. Charts are drawn in `svg`, along a `scale`, and are put on a `page`.
//!
//! Each kind of report has an `ensure_room_for_…` function. A command calls it before solving, to
//! learn early if a file of the user's is in the way.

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
