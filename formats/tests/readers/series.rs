//! The tables that drive a live network. The layouts are those of real exports, and the numbers are
//! made up.

use proptest::prelude::*;
use qdpj_formats::change::series::{Bound, Choices, Columns, Series};
use qdpj_formats::problem::Problem;

use crate::changes::problem;
use crate::with_file;

const INFINITY: f64 = f64::INFINITY;

/// A table, and how it is to be read.
struct Table {
    text: String,
    problem: Problem,
    choices: Choices,
}

struct Read {
    series: Series,
    account: String,
    problem: Problem,
}

/// Makes a table that is read for shared rows with these names.
fn named(names: &[&str], text: &str) -> Table {
    let mut table = unnamed(names.len(), text);
    table.problem.row_names = names.iter().map(|&name| name.into()).collect();
    table
}

fn unnamed(rows: usize, text: &str) -> Table {
    coupled(&format!("equals = {:?}", vec![1; rows]), text)
}

fn coupled(coupling: &str, text: &str) -> Table {
    Table {
        text: text.into(),
        problem: problem(&format!("[coupling]\n{coupling}\n[[node]]\nname = 'a'")),
        choices: Choices::default(),
    }
}

impl Table {
    fn columns(mut self, names: &[&str]) -> Self {
        self.choices.columns = Columns::Named(names.iter().map(|&name| name.into()).collect());
        self
    }

    fn places(mut self, places: &[usize]) -> Self {
        self.choices.columns = Columns::At(places.into());
        self
    }

    fn only(mut self, column: &str, value: &str) -> Self {
        self.choices.conditions.push((column.into(), value.into()));
        self
    }

    fn setting(mut self, bound: Bound) -> Self {
        self.choices.bound = Some(bound);
        self
    }

    fn skipping_gaps(mut self) -> Self {
        self.choices.skips_gaps = true;
        self
    }

    fn read(mut self) -> Result<Read, String> {
        let read = |path: std::path::PathBuf| Series::read(&path, &self.choices, &mut self.problem);
        let (series, account) = with_file("s.csv", &self.text, read).map_err(|e| e.to_string())?;
        Ok(Read {
            series,
            account,
            problem: self.problem,
        })
    }

    /// Checks the `values` of all solves, one after the other, and looks for the `warnings`. If
    /// that list is empty, the reader must give no warning.
    #[track_caller]
    fn gives(self, values: &[f64], warnings: &[&str]) -> Read {
        let text = self.text.clone();
        let read = self.read().unwrap_or_else(|error| panic!("{text}{error}"));
        let steps = read.series.steps.iter();
        let found: Vec<f64> = steps.flat_map(|step| step.values.clone()).collect();
        assert_eq!(found, values, "{text}{}", read.account);
        let given = read.problem.warnings.join("\n");
        assert_eq!(given.is_empty(), warnings.is_empty(), "{text}{given}");
        assert_says(&given, warnings);
        read
    }

    #[track_caller]
    fn refused_with(self, parts: &[&str]) {
        let text = self.text.clone();
        match self.read() {
            Ok(read) => panic!("{text}was read: {}", read.account),
            Err(error) => assert_says(&error, parts),
        }
    }
}

#[track_caller]
fn assert_says(message: &str, parts: &[&str]) {
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in {message:?}");
    }
}

const ZONES: [&str; 2] = ["north", "south"];
const BOTH: [f64; 4] = [15.5, 20.0, 31.0, 47.0];

#[test]
fn a_table_without_the_rows_names_is_read_by_position() {
    for text in [
        "15.5,20\n31,47\n",
        "15.5 20\n31 47\n",
        "# made by hand\n15.5,20\n31,47\n",
        "a,b\n15.5,20\n31,47\n",
        "day,night\n15.5,20\n31,47\n",
        "north,load\n15.5,20\n31,47\n",
        "Loads\n\nx,y\nMW,MW\n15.5,20\n31,47\nSource: the lab\n",
        "time;a;b\n08:00;15,5;20\n09:00;31;47\n",
        "08:00,15.5,20\n09:00,31,47\n",
        "a,b,when\n15.5,20,08:00\n31,47,09:00\n",
        ",a,b\n0,15.5,20\n1,31,47\n",
        ",0,1\n0,15.5,20\n1,31,47\n",
        ",time,a,b\n0,08:00,15.5,20\n1,09:00,31,47\n",
        "\"a\" \"b\"\n\"1\" 15.5 20\n\"2\" 31 47\n",
        "low,15.5,20\nmax,31,47\n",
        "hour,a,b\n7,15.5,20\n8,31,47\n",
        "stamp,7,9\n2026-05-01,15.5,20\n2026-05-02,31,47\n",
        "Year,Month,Day,Period,7,9\n2026,5,1,1,15.5,20\n2026,5,1,2,31,47\n",
        "Date,a,b,note\n30 Apr 2026,15.5,20,fine\n1 Mai 2026,31,47,\n",
    ] {
        let read = unnamed(2, text)
            .read()
            .unwrap_or_else(|error| panic!("{text}{error}"));
        let values = read.series.steps.iter().map(|step| &step.values[..]);
        assert_eq!(Vec::from_iter(values).concat(), BOTH, "{text}");
        assert!(named(&ZONES, text).read().is_ok(), "{text}");
    }
    unnamed(1, "sun,5\nwind,6\nhydro,8\n").gives(&[5.0, 6.0, 8.0], &[]);
    let german = "Februar,5\nMärz,6\nApril,8\nAugust,9\nOktober,3\n";
    unnamed(1, german).gives(&[5.0, 6.0, 8.0, 9.0, 3.0], &[]);
    unnamed(1, "time,k,x\n1:00,5,1.5\n2:00,9,2.5\n").gives(&[1.5, 2.5], &["taken for labels"]);
    unnamed(1, "demand\n5\n6\n").gives(&[5.0, 6.0], &[]);
    unnamed(1, "demand\n5,5\n6\n").gives(&[5.5, 6.0], &[]);
    named(&["load"], "load\n41,5\n41,25\n").gives(&[41.5, 41.25], &[]);
    named(&["load"], "Load,\nhour,MW\n1,50\n2,60\n").gives(&[50.0, 60.0], &[]);
}

#[test]
fn a_table_that_fits_in_no_way_or_in_two_is_refused() {
    for wrong in [
        "",
        "a,b\n",
        "north,south\n",
        "1,2\n3\n",
        "1,inf\n",
        "1,2\nnan,3\n",
        "5,6,7\n9,8,7\n",
        "1\n2\n",
        "hour,load\n1,50\n2,60\n3,70\n",
    ] {
        unnamed(2, wrong).refused_with(&["s.csv"]);
    }
    unnamed(1, "1,320\n2,330\n").refused_with(&["decimal comma"]);
    for text in [
        "time,Day-ahead forecast,Actual\n08:00,812,790\n09:00,774,751\n",
        "time,Day-ahead forecast [MW],Actual [MW]\n08:00,774,751.5\n09:00,812,790.5\n",
        "Day-ahead forecast,Actual\n812,790\n774,751\n",
    ] {
        unnamed(1, text).refused_with(&["Day-ahead forecast", "Actual", "--column"]);
    }
}

#[test]
fn the_columns_that_bear_the_rows_names_are_taken_however_they_are_spelt() {
    for header in [
        "south,north",
        "SOUTH, North ",
        "South [MW],North [MW]",
        "south (kW),north(kW)",
        "south_mw,north in MW",
        "Söuth,\u{a0}north",
        "load south,North load",
        "southh,Nortth",
    ] {
        let text = format!("time,{header}\n08:00,20,15.5\n09:00,47,31\n");
        let read = named(&ZONES, &text).gives(&BOTH, &[]);
        assert_says(&read.account, &["lines 2 to 3: column 3", "for \"north\""]);
    }
    for text in [
        "south,all,north\n20,35.5,15.5\n47,78,31\n",
        "# south north\n20 15.5\n47 31\n",
        "time,south,north\n,MW,MW\n08:00,20,15.5\n09:00,47,31\n",
        "\"south\" \"north\"\n\"1\" 20 15.5\n\"2\" 47 31\n",
        "Meter;4711\nUnit;kW\n\nTime;South;ok;North\n08:00;20;yes;15,5\n09:00;47;;31\n",
        "Site 1\nRun 2\nPage 3\nPart 4\nTime;South;North\n08:00;20;15,5\n09:00;47;31\n",
        "south,north\n08:00,20,15.5\n09:00,47,31\n",
        "South;kW;North\nTime;South;North\n08:00;20;15,5\n09:00;47;31\n",
        "t,south,north,spare\n0.0,20,15.5,N/A\n0.5,47,31,3\n",
        "time,south,north\n08:00,20,15.5\ntime,south,north\n09:00,47,31\n",
        "Date,Hour,south,north\n2026-05-01,1,20,15.5\n,2,47,31\n",
    ] {
        named(&ZONES, text).gives(&BOTH, &[]);
    }
    let registers = "time,A-,A+,load (kW),load [MW]\n08:00,1,2,3,4\n";
    named(&["a+", "A- (kWh)", "Load (MW)"], registers).gives(&[2.0, 1.0, 4.0], &[]);
    named(&["load"], registers).refused_with(&["s.csv:1", "column 4", "column 5"]);
    named(&ZONES, "south,x\n1,2\n").refused_with(&["\"south\" in another place"]);
    named(&ZONES, "hour,x,north\n1,2,3\n").refused_with(&["\"north\" in another place"]);
}

#[test]
fn names_that_are_numbers_are_found_in_a_header_but_not_among_the_data() {
    let rts_gmlc = "Year,Month,Day,Period,1,2,3\n2026,1,1,1,15.5,9,20\n2026,1,1,2,31,8,47\n";
    named(&["1", "3"], rts_gmlc).gives(&BOTH, &[]);
    unnamed(2, rts_gmlc).columns(&["1", "3"]).gives(&BOTH, &[]);
    unnamed(2, rts_gmlc).places(&[4, 6]).gives(&BOTH, &[]);
    named(&["7", "9"], "9,7\n20,15.5\n47,31\n").gives(&BOTH, &[]);
    named(&["7", "9"], "time,9.0,7.0\n08:00,20,15.5\n09:00,47,31\n").gives(&BOTH, &[]);
    named(&["bus7", "bus9"], "time,9,7\n08:00,20,15.5\n09:00,47,31\n").gives(&BOTH, &[]);
    named(&["1"], "hour,load\n1,50\n2,60\n").gives(&[50.0, 60.0], &[]);
    named(&["47", "31"], "15.5,20\n31,47\n").gives(&BOTH, &[]);
    named(&["47", "31"], "08:00,15.5,20\n09:00,31,47\n").gives(&BOTH, &[]);
}

/// This export covers the night on which the clocks go forward, and an hour that has yet to come.
const ENTSO_E: &str = r#""Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|AT","Actual Total Load [MW] - BZN|AT"
"29.03.2026 01:00 - 29.03.2026 02:00","5200","5150"
"29.03.2026 02:00 - 29.03.2026 03:00","",""
"29.03.2026 03:00 - 29.03.2026 04:00","5010","4990"
"29.03.2026 04:00 - 29.03.2026 05:00","5100","-"
"#;

#[test]
fn an_export_of_entso_e_is_read_once_its_gaps_are_allowed() {
    let actual = || named(&["Actual Total Load"], ENTSO_E);
    actual().refused_with(&["s.csv:3", "lines 3, 5", "--skip-gaps"]);
    let read = (actual().skipping_gaps()).gives(&[5150.0, 4990.0], &["s.csv:3", "lines 3, 5"]);
    let place = read.series.steps[1].place.as_ref().unwrap();
    assert_eq!(
        (place.line, &place.time[..]),
        (4, "29.03.2026 03:00 - 29.03.2026 04:00")
    );
    (unnamed(1, ENTSO_E).columns(&["Day-ahead Total Load Forecast [MW]"]))
        .skipping_gaps()
        .gives(&[5200.0, 5010.0, 5100.0], &["line 3"]);
    (unnamed(1, ENTSO_E).columns(&["price"])).refused_with(&["\"price\"", "Actual Total Load"]);

    let newer = "MTU (UTC),Area,Actual Total Load (MW)\n\
        01/05/2026 00:00 - 01/05/2026 00:15,BZN|DE-LU,40100.25\n\
        01/05/2026 00:15 - 01/05/2026 00:30,BZN|DE-LU,39870.5\n";
    unnamed(1, newer).gives(&[40100.25, 39870.5], &[]);
}

const PJM: &str = "\
datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area,mw,is_verified
5/1/2026 4:00:00 PM,5/1/2026 12:00:00 PM,RFC,WEST,AEP,AEPAPT,410.5,True
5/1/2026 4:00:00 PM,5/1/2026 12:00:00 PM,RFC,WEST,AEP,AEPIMP,280,True
5/1/2026 4:00:00 PM,5/1/2026 12:00:00 PM,SERC,SOUTH,DOM,DOM,930,True
5/1/2026 5:00:00 PM,5/1/2026 1:00:00 PM,RFC,WEST,AEP,AEPAPT,405,True
5/1/2026 5:00:00 PM,5/1/2026 1:00:00 PM,RFC,WEST,AEP,AEPIMP,275,True
5/1/2026 5:00:00 PM,5/1/2026 1:00:00 PM,SERC,SOUTH,DOM,DOM,915.5,False
";

#[test]
fn a_long_table_is_sorted_into_its_zones_and_never_mixed() {
    named(&["DOM", "AEPIMP"], PJM).gives(&[930.0, 280.0, 915.5, 275.0], &[]);
    unnamed(1, PJM)
        .only("zone", "dom")
        .gives(&[930.0, 915.5], &[]);
    for mixed in [unnamed(1, PJM), named(&["mw"], PJM), named(&["AEP"], PJM)] {
        mixed.refused_with(&["s.csv:3", "--where \"load_area=AEPAPT\""]);
    }
    (unnamed(1, PJM).only("zone", "PS")).refused_with(&["\"AEP\", \"DOM\""]);
    (unnamed(1, PJM).only("area", "DOM")).refused_with(&["no column \"area\""]);
    let short = PJM.replace("5/1/2026 4:00:00 PM,5/1/2026 12:00:00 PM,SERC", "# ");
    named(&["DOM", "AEPIMP"], &short).refused_with(&["s.csv:3", "for \"DOM\""]);

    let by_zone = "day,zone,price,mw\nMon,south,9,20\nTue,south,8,47\nMon,north,7,15.5\n\
        Tue,north,6,31\n";
    named(&ZONES, by_zone).refused_with(&["\"price\"", "--column"]);
    named(&ZONES, by_zone).columns(&["mw"]).gives(&BOTH, &[]);
    for text in [
        "zone,hour,mw\nnorth,1,15.5\nsouth,1,20\nsouth,2,47\nnorth,2,31\n",
        ",time,zone,mw\n0,1:00,north,15.5\n1,1:00,south,20\n2,2:00,south,47\n3,2:00,north,31\n",
    ] {
        named(&ZONES, text).gives(&BOTH, &[]);
        named(&["mw"], text).refused_with(&["zone=north"]);
    }
    let numbered = "time,zone,mw\n1:00,7,15.5\n1:00,9,20\n2:00,7,31\n2:00,9,47\n";
    named(&["7", "9"], numbered).gives(&BOTH, &[]);
    unnamed(2, numbered).refused_with(&["zone=7"]);
    let lacking = "day,zone,mw\nMon,north,5\nMon,south,1\nTue,south,2\nWed,north,7\n";
    named(&["north"], lacking).gives(&[5.0, 7.0], &["s.csv:4"]);
    let empty = "time,zone,mw\n1:00,north,\n1:00,south,1\n2:00,north,7\n";
    named(&["north"], empty).refused_with(&["s.csv:2", "no value"]);
    let meters = "time,meter,kw\n08:00,11,5\n08:00,12,6\n08:15,11,7\n08:15,12,8\n";
    named(&["kw"], meters).refused_with(&["meter=11"]);
    (named(&["kw"], meters).only("meter", "12")).gives(&[6.0, 8.0], &[]);
    named(&ZONES, "north,1,2\nsouth,3,4\n").refused_with(&["transpose"]);
}

#[test]
fn only_lines_that_bear_a_time_are_solves() {
    for (text, lines) in [
        (
            "time,load\n08:00,5\n09:00,7\nAverage,6\nPeak,7\n",
            "lines 4 to 5",
        ),
        ("time,load\nMeter,4711\n08:00,5\n09:00,7\n", "line 2"),
        ("time,load\n08:00,5\n09:00,7\n,12\n", "line 4"),
        (
            "time,load\n08:00,5\n09:00,7\n1 May 2026: exported\n",
            "line 4",
        ),
        (
            "date,hour,load\n1.5.2026,24,5\n1.5.2026,Total,99\n2.5.2026,1,7\n",
            "line 3",
        ),
        ("month,load\nJan,5\nFeb,7\nAnnual,12\n", "line 4"),
        ("hour,load\n1,5\n2,7\nPeak,7\n", "line 4"),
        ("case,load\na,5\nb,7\nTotal,12\n", "line 4"),
    ] {
        named(&["load"], text).gives(&[5.0, 7.0], &[lines]);
        unnamed(1, text).gives(&[5.0, 7.0], &[lines]);
    }
    unnamed(1, "5\n7\n12\n").gives(&[5.0, 7.0, 12.0], &["if it is a total"]);
    unnamed(1, "08:00,5\n09:00,7\n10:00,12\n").gives(&[5.0, 7.0, 12.0], &[]);
    unnamed(1, "08:00,5\nMeter B,4712\n09:00,7\n").refused_with(&["s.csv:2", "Meter B"]);
}

#[test]
fn every_gap_is_named_by_its_line() {
    for (text, line) in [
        ("time,load\n08:00,\n09:00,5\n10:00,7\n", "s.csv:2"),
        ("time,load\n08:00,5\n09:00\n10:00,7\n", "s.csv:3"),
        ("time,load\n08:00,5\n09:00,7\n10:00,\n", "s.csv:4"),
        ("time,load\n08:00,n/e\n09:00,5\n10:00,7\n", "s.csv:2"),
        ("hour,load\n1,5\n2,NaN\n3,7\n", "s.csv:3"),
        ("load\n5\n#N/A\n7\n", "s.csv:3"),
    ] {
        for table in [|text| named(&["load"], text), |text| unnamed(1, text)] {
            table(text).refused_with(&[line, "no value"]);
            table(text).skipping_gaps().gives(&[5.0, 7.0], &[line]);
        }
    }
    for (text, line) in [
        ("load\n5\n\"\"\n7\n9\n", "s.csv:3"),
        ("case,load\na,\nb,5\nc,7\nd,9\n", "s.csv:2"),
        ("time,load\n08:00,5\n09:00,7\n11:00,9\n", "s.csv:4"),
        ("time,load\n01:00,5\n02:00,7\n02:00,9\n", "s.csv:4"),
    ] {
        named(&["load"], text).gives(&[5.0, 7.0, 9.0], &[line]);
        unnamed(1, text).gives(&[5.0, 7.0, 9.0], &[line]);
    }
    named(&["load"], "time,load,other\n08:00,,1\n09:00,,2\n").refused_with(&["s.csv:2"]);
}

#[test]
fn a_cell_that_is_out_of_place_or_no_number_is_refused() {
    for (text, part) in [
        (
            "time,load\n08:00,950\n09:00,1,050\n",
            "s.csv:3: has more cells",
        ),
        (
            "when,load\n08:00,41,5\n09:00,39,5\n",
            "s.csv:2: has more cells",
        ),
        ("time,load,note\n08:00,5,3\" pipe\n09:00,7,x\n", "s.csv:2"),
        ("t x load y\n1 2 3 4\n2 3 4\n", "s.csv:3: has fewer cells"),
        ("time,load,x\n08:00,5,1\n09:00,7 MW,2\n", "\"7 MW\""),
        ("time;load\n08:00;1.250\n", "thousands separator"),
    ] {
        named(&["load"], text).refused_with(&[part]);
    }
    let text = "time,a,b\n08:00,1,2\n";
    unnamed(2, text)
        .columns(&["a"])
        .refused_with(&["pick one for each"]);
    unnamed(1, text).places(&[3]).refused_with(&["no column 4"]);
}

#[test]
fn a_series_sets_the_bound_that_it_is_told_and_warns_if_a_limit_is_lost() {
    let bounds = |coupling: &str, bound: Option<Bound>, warnings: &[&str]| {
        let mut table = coupled(coupling, "8\n");
        table.choices.bound = bound;
        let Read {
            series, problem, ..
        } = table.gives(&[8.0], warnings);
        let changed = series.change(&series.steps[0]).apply(&problem).unwrap();
        let coupling = changed.problem.coupling;
        (coupling.lower[0], coupling.upper[0])
    };
    let (upper, lower) = (Some(Bound::Upper), Some(Bound::Lower));
    assert_eq!(bounds("upper = 5", None, &["--bound upper"]), (8.0, 8.0));
    assert_eq!(bounds("lower = 5", None, &["--bound lower"]), (8.0, 8.0));
    assert_eq!(bounds("upper = 5", Some(Bound::Equals), &[]), (8.0, 8.0));
    assert_eq!(bounds("upper = 5", upper, &[]), (-INFINITY, 8.0));
    assert_eq!(bounds("lower = 2\nupper = 9", upper, &[]), (2.0, 8.0));
    assert_eq!(bounds("lower = 2\nupper = 9", lower, &[]), (8.0, 9.0));
    assert_eq!(bounds("equals = 5", lower, &["equality"]), (8.0, INFINITY));
    let limited = |text| coupled("lower = 2\nupper = 9", text).setting(Bound::Upper);
    limited("inf\n").gives(&[INFINITY], &[]);
    limited("5\n1\n").refused_with(&["s.csv:2", "from 2 to 1"]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        cases: 1000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_table_is_refused_or_gives_changes_that_apply(
        text in "((north|south|time|Total|08:00|1|2,5|é|-|\"|#|\\(|)[,,; \n\n]){0,24}",
        way in 0..5,
    ) {
        let table = match way {
            0 => named(&ZONES, &text),
            1 => named(&["north"], &text).skipping_gaps(),
            2 => unnamed(1, &text).only("south", "1"),
            3 => named(&ZONES, &text).columns(&["1"]),
            _ => unnamed(2, &text).places(&[1, 0]),
        };
        if let Ok(Read { series, problem, .. }) = table.read() {
            prop_assert!(!series.steps.is_empty());
            for step in &series.steps {
                prop_assert!(series.change(step).apply(&problem).is_ok());
            }
        }
    }
}
