//! Builds the HTML page. All text passes through here, and is escaped here.

use std::fmt::Write;

use anyhow::Result;
use qdpj_formats::Files;

use super::svg::{Chart, escape};
use crate::record::{Inventory, table_text};

const CHARTS: &str = "charts/";

const STYLE: &str = "\
    :root{color-scheme:light dark;--ink:#1c2128;--soft:#59636e;--back:#f4f6f8;--card:#fff;\
    --edge:#d5dbe1}\
    @media(prefers-color-scheme:dark){:root{--ink:#e2e7ec;--soft:#9aa5b1;--back:#0d1117;\
    --card:#161b22;--edge:#30363d}}\
    body{max-width:1180px;margin:0 auto;padding:16px 20px 48px;\
    font:15px/1.5 system-ui,sans-serif;color:var(--ink);background:var(--back);\
    overflow-wrap:anywhere}\
    h1{font-size:26px;margin:16px 0}\
    h2{font-size:19px;margin:32px 0 8px}\
    p{margin:8px 0;white-space:pre-line}\
    dl{display:flex;flex-wrap:wrap;gap:10px}\
    dl div,figure,pre,.table{background:var(--card);border:1px solid var(--edge);\
    border-radius:8px}\
    dl div{flex:1 1 auto;padding:8px 14px}\
    dt{color:var(--soft);font-size:13px}\
    dd{margin:0;font-weight:600}\
    .charts{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,460px),1fr));\
    gap:14px;align-items:start}\
    figure{margin:0;overflow:hidden}\
    figure svg{display:block;width:100%}\
    figcaption{padding:0 16px 8px;font-size:12px;color:var(--soft)}\
    .table{overflow-x:auto;margin:14px 0}\
    table{border-collapse:collapse;width:100%;overflow-wrap:normal}\
    th,td{text-align:left;vertical-align:top;white-space:pre;padding:5px 12px;\
    font-variant-numeric:tabular-nums}\
    th{color:var(--soft);font-size:13px}\
    tr+tr{border-top:1px solid var(--edge)}\
    pre{padding:10px 14px;white-space:pre-wrap}";

pub struct Page {
    title: String,
    body: String,
    charts: Vec<Chart>,
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self {
            title: escape(title),
            body: String::new(),
            charts: Vec::new(),
        }
    }

    /// Adds an element that holds only text.
    pub fn text(&mut self, tag: &'static str, text: &str) {
        let _ = writeln!(self.body, "<{tag}>{}</{tag}>", escape(text));
    }

    /// Adds a row of cards, each with a name and its value.
    pub fn figures(&mut self, figures: &[(&str, String)]) {
        self.body += "<dl>";
        for (name, value) in figures {
            let (name, value) = (escape(name), escape(value));
            let _ = write!(self.body, "<div><dt>{name}</dt><dd>{value}</dd></div>");
        }
        self.body += "</dl>\n";
    }

    /// Adds a table, whose first row is the header.
    pub fn table(&mut self, rows: &[Vec<String>]) {
        self.body += "<div class=\"table\"><table>";
        for (index, cells) in rows.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            self.body += "<tr>";
            for cell in cells {
                let _ = write!(self.body, "<{tag}>{}</{tag}>", escape(cell));
            }
            self.body += "</tr>";
        }
        self.body += "</table></div>\n";
    }

    pub fn charts(&mut self, charts: Vec<Chart>) {
        self.body += "<div class=\"charts\">";
        for Chart { name, svg, .. } in &charts {
            let caption = format!("<figcaption>{CHARTS}{name}.svg and .csv</figcaption>");
            let _ = writeln!(self.body, "<figure>{svg}{caption}</figure>");
        }
        self.body += "</div>\n";
        self.charts.extend(charts);
    }

    /// Writes the page, and each of its charts as files of their own.
    pub fn write(self, folder: &Inventory) -> Result<()> {
        // This check comes first, so that a refusal leaves the earlier report whole.
        ensure_room(folder, self.charts.iter().map(|chart| &chart.name[..]))?;
        // An earlier report's charts are removed, or they could be mistaken for this report's.
        folder.remove(|name| name.starts_with(CHARTS))?;
        self.charts
            .into_iter()
            .try_for_each(|chart| save(chart, folder, CHARTS))?;
        let Self { title, body, .. } = self;
        let head = "<!doctype html>\n\
                    <html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" \
                    content=\"width=device-width,initial-scale=1\">";
        folder.write(
            super::FILE,
            format!(
                "{head}<title>{title}</title><style>{STYLE}</style></head>\n\
                 <body><h1>{title}</h1>\n\
                 {body}</body></html>\n"
            ),
        )
    }
}

/// Refuses if someone else's file is in the way of a page with these charts.
pub fn ensure_room<'a>(
    folder: &Inventory,
    charts: impl IntoIterator<Item = &'a str>,
) -> Result<()> {
    folder.ensure_room(super::FILE)?;
    charts
        .into_iter()
        .try_for_each(|chart| ensure_room_for_chart(folder, &format!("{CHARTS}{chart}")))
}

pub fn ensure_room_for_chart(folder: &Inventory, stem: &str) -> Result<()> {
    folder.ensure_room(&format!("{stem}.svg"))?;
    folder.ensure_room(&format!("{stem}.csv"))
}

/// Saves a chart as SVG, with its numbers as CSV.
pub fn save(chart: Chart, folder: &Inventory, prefix: &str) -> Result<()> {
    let mut files = Files::default();
    files.add(format!("{}.svg", chart.name), chart.svg);
    files.add(format!("{}.csv", chart.name), table_text(chart.table)?);
    folder.write_all(prefix, files)
}
