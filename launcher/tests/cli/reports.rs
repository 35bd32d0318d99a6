//! Reports, sweeps, and what a run shows while it lasts.

use std::io::{Read, Write};

use crate::support::*;

#[test]
fn names_stay_text_in_every_file_of_a_run() {
    let scratch = Scratch::new();
    scratch.write("names.toml", awkward_topology());
    scratch.solve("names.toml --out run");
    assert_eq!(scratch.path("run/logs").read_dir().unwrap().count(), 4);
    for file in [
        "report.html",
        "charts/allocation.svg",
        "charts/graph.svg",
        "charts/time.svg",
    ] {
        let text = scratch.read(&format!("run/{file}"));
        assert!(
            text.contains("&lt;script&gt;") && !text.contains("<script"),
            "{file}"
        );
    }
    for file in [
        "solution.csv",
        "links.csv",
        "charts/allocation.csv",
        "charts/graph.csv",
        "charts/time.csv",
    ] {
        let records: Vec<_> = csv::Reader::from_path(scratch.path(&format!("run/{file}")))
            .unwrap()
            .records()
            .map(Result::unwrap)
            .collect();
        assert!(
            records
                .iter()
                .flatten()
                .all(|cell| !cell.starts_with(['=', '-', '+', '@']))
                && records.iter().any(|row| row[0].starts_with("'=cmd")),
            "{file}"
        );
    }
    let before = scratch.read("run/charts/graph.svg");
    scratch.run("qdpj report run").expect(0);
    assert_eq!(scratch.read("run/charts/graph.svg"), before);
    scratch
        .run("qdpj export dot names.toml --out names.dot")
        .expect(0);
    assert_eq!(
        qdpj_formats::graphs::read(&scratch.path("names.dot"), Default::default())
            .unwrap()
            .ids,
        AWKWARD_NAMES
    );
}

#[test]
fn verifying_adds_nothing_to_the_bytes_between_nodes() {
    let scratch = Scratch::new();
    let (plain, verified) = (
        scratch.solve(&example("ieee14")),
        scratch.solve(&format!("{} --verify --out run", example("ieee14"))),
    );
    assert_eq!(plain["bytes"]["payload"], verified["bytes"]["payload"]);
    let errors = column(&scratch.read("run/trace.csv"), "error");
    assert!(errors[0] > 1.0 && errors[errors.len() - 1] < 1e-3);
}

#[test]
fn a_sweep_carries_on_past_a_failure_and_skips_what_it_has_done() {
    let scratch = Scratch::new();
    let sweep = format!(
        "qdpj sweep {} --consensus dfqac,tree --delta 1e-30,auto --repeat 2 --verify --out sweep",
        example("three-nodes")
    );
    scratch.run(&sweep).expect(4).saying(&["[8/8]", "too fine"]);
    let table = scratch.read("sweep/sweep.csv");
    assert_eq!(table.lines().count(), 5);
    assert!(
        table.contains("consensus=tree delta=auto,converged,2,612")
            && table.contains("consensus=tree delta=1e-30,failed,0,"),
        "{table}"
    );
    assert!(["iteration", "seconds", "bytes"].iter().all(|axis| {
        scratch
            .read(&format!("sweep/charts/error-{axis}.svg"))
            .contains("consensus=tree delta=auto")
    }));
    let done = "sweep/consensus=tree,delta=auto.2";
    let before = scratch.read(&format!("{done}/result.json"));
    scratch.run(&sweep).expect(4).saying(&["finished earlier"]);
    assert_eq!(scratch.read(&format!("{done}/result.json")), before);
    scratch
        .run(&format!("{sweep} --tolerance 1e-3"))
        .expect(4)
        .saying(&["other options"]);
    scratch
        .run(&format!(
            "qdpj report {done} sweep/consensus=dfqac,delta=auto.1 --out both"
        ))
        .expect(0);
    assert!(
        scratch
            .read("both/report.html")
            .contains("A comparison of 2 runs")
    );
    scratch
        .run(&format!("qdpj sweep {} --on sim,cloud", example("ieee14")))
        .expect(2)
        .saying(&["cloud"]);
}

#[test]
fn a_refused_sweep_leaves_its_folder_as_it_was() {
    let scratch = Scratch::new();
    let problem = "[problem]\ngenerate = \"exchange\"\nnodes = 3\nvariables = 2\nrows = 3";
    scratch.write("p.toml", problem);
    let sweep =
        |options: &str| scratch.run(&format!("qdpj sweep p.toml --on sim {options} --out s"));
    let figure = || scratch.run("qdpj paper-figure --problem p.toml --iterations 2 --out f");
    sweep("--seed 1,2").expect(0);
    figure().expect(0);
    let contents = || {
        let listing = scratch.run("find s f -type f -exec cksum {} +").expect(0);
        std::collections::BTreeSet::from_iter(listing.output().lines().map(String::from))
    };
    let before = contents();

    let no_rho = sweep("--method central,central-quantized");
    no_rho.expect(4).saying(&["give --rho", "stays as it was"]);
    scratch.edit("p.toml", "nodes = 3", "nodes = 4");
    // The first of these seeds has no earlier run to clash with.
    sweep("--seed 0,1,2")
        .expect(4)
        .saying(&["another topology"]);
    figure().expect(4).saying(&["another topology"]);
    assert_eq!(contents(), before);
}

#[test]
fn the_papers_figure_has_floors_in_proportion_to_delta_and_baselines_beside_them() {
    let scratch = Scratch::new();
    scratch.write(
        "small.toml",
        "[problem]\ngenerate = \"exchange\"\nnodes = 8\nvariables = 3\nrows = 4",
    );
    scratch
        .run("qdpj paper-figure --problem small.toml --iterations 3000 --out figure")
        .expect(0);
    let errors = column(&scratch.read("figure/sweep.csv"), "error");
    assert!(
        (100.0..10_000.0).contains(&(errors[0] / errors[3]))
            && (100.0..10_000.0).contains(&(errors[4] / errors[7])),
        "{errors:?}"
    );
    assert!(errors[8] < 1e-8 && errors[9] < 1e-6, "{errors:?}");
    assert_eq!(
        scratch
            .read("figure/figure-1.svg")
            .matches("<polyline")
            .count(),
        2 * 10
    );
}

#[test]
fn a_running_node_serves_metrics_and_logs_json_and_the_launcher_shows_progress() {
    let scratch = Scratch::new();
    let is_free = |port: &u16| {
        (0..3).all(|offset| std::net::TcpListener::bind(("127.0.0.1", port + offset)).is_ok())
    };
    let port = (21_000..22_000).step_by(3).find(is_free).unwrap();
    let run = scratch.start(&format!(
        "qdpj run {} --latency 10ms --metrics-port {port} --log-format json --out run",
        example("three-nodes")
    ));
    wait_until("progress is shown", || {
        run.errors().contains("iterations/s")
    });
    let (mut stream, mut page) = (
        std::net::TcpStream::connect(("127.0.0.1", port + 1)).unwrap(),
        String::new(),
    );
    stream
        .write_all(b"GET /metrics HTTP/1.1\r\nHost: node\r\n\r\n")
        .unwrap();
    stream.read_to_string(&mut page).unwrap();
    let sent = page
        .lines()
        .find_map(|line| line.strip_prefix("qdpj_payload_bytes_total{node=\"gas\",to=\"hydro\"} "))
        .unwrap();
    assert!(sent.parse::<f64>().unwrap() > 0.0 && !run.errors().contains('\x1b'));
    run.finish().expect(0);
    let log = scratch.read("run/logs/gas.log");
    assert!(
        log.lines().count() > 1
            && log.lines().all(
                |line| serde_json::from_str::<serde_json::Value>(line).unwrap()["level"] == "INFO"
            )
    );
}

#[test]
#[ignore = "needs Chromium"]
fn a_browser_shows_the_report_offline_in_light_and_dark_at_any_size() {
    let scratch = Scratch::new();
    scratch.write("names.toml", awkward_topology());
    scratch.write(
        "large.toml",
        "[problem]\ngenerate = \"exchange\"\nnodes = 1000\nvariables = 2\nrows = 3",
    );
    let probe = std::fs::read_to_string(script("probe_report.js")).unwrap();
    let changes = (0..100).flat_map(|k| {
        let name = format!("{} {k}", AWKWARD_NAMES[k % 4]);
        let joining = serde_json::json!({"join": [{"name": name, "quadratic": 1}]});
        [joining, serde_json::json!({"leave": [name]})].map(|line| format!("{line}\n"))
    });
    scratch.write("changes", changes.collect::<String>());
    // Only the problem "large" has several rows, and so gets a chart of its schedule.
    for (problem, command, charts, scheme, background) in [
        ("names", "run", 9, 1, "rgb(255, 255, 255)"),
        ("large", "run", 10, 0, "rgb(22, 27, 34)"),
        ("names", "live", 4, 0, "rgb(22, 27, 34)"),
    ] {
        let options = format!("--on sim --consensus tree --out {problem} --overwrite");
        let line = format!("sh -c '{QDPJ} {command} {problem}.toml {options} <changes'");
        scratch.run(&line).expect(0);
        scratch.write(
            "probed.html",
            scratch
                .read(&format!("{problem}/report.html"))
                .replace("</body>", &format!("<script>{probe}</script></body>")),
        );
        let offline = "--disable-background-networking --disable-component-update \
                       '--host-resolver-rules=MAP * ~NOTFOUND'";
        let browser = format!(
            "chromium --headless --no-sandbox --disable-gpu {offline} --user-data-dir=profile \
             --window-size=1200,900 --blink-settings=preferredColorScheme={scheme}"
        );
        let page = scratch
            .run(&format!(
                "{browser} --dump-dom file://{}",
                scratch.path("probed.html").display()
            ))
            .expect(0)
            .output();
        let found: serde_json::Value = serde_json::from_str(
            page.split("<title>")
                .nth(1)
                .unwrap()
                .split("</title>")
                .next()
                .unwrap(),
        )
        .unwrap();
        assert_eq!(
            found,
            serde_json::json!({
                "charts": charts,
                "scripts": 1,
                "requests": 0,
                "clipped": [],
                "scrollsSideways": false,
                "paper": background,
            })
        );
    }
}

#[test]
fn a_result_whose_status_is_unknown_or_missing_is_refused() {
    let scratch = Scratch::new();
    scratch.solve(&format!("{} --on sim --out run", example("three-nodes")));
    scratch.edit("run/result.json", "\"converged\"", "\"finished\"");
    for command in ["report", "resume"] {
        scratch
            .run(&format!("qdpj {command} run"))
            .expect(2)
            .saying(&["result.json:3: is damaged", "`finished`", "`converged`"]);
    }
    scratch.edit("run/result.json", "\"status\": \"finished\",", "");
    scratch
        .run("qdpj report run")
        .expect(2)
        .saying(&["is damaged: missing field `status`"]);
}

/// Node k has the cost x²/2k in each row, so it takes a share in proportion to k.
#[test]
fn a_schedule_stacks_the_largest_nodes_and_folds_the_others() {
    let scratch = Scratch::new();
    let mut topology = String::from(
        "[coupling]\nlower = [55, -inf, 0]\nupper = [inf, -110, 1e9]\n\
         names = [\"=noon\", \"<b>night\", \"idle\"]\n",
    );
    for k in 1..=10 {
        let curvature = 1.0 / f64::from(k);
        topology += &format!("[[node]]\nname = \"n{k}\"\na = 2\nquadratic = {curvature}\n");
    }
    scratch.write("ten.toml", topology);
    scratch.solve("ten.toml --on sim --out run");
    let table = scratch.read("run/charts/schedule.csv");
    assert!(
        table.starts_with("row,n10,n9,n8,n7,n6,n5,n4,3 others,upper bound,lower bound\n'=noon,")
    );
    for (name, share) in [("n10", 10.0), ("3 others", 6.0)] {
        assert_near(column(&table, name)[0], share, 1e-4);
        assert_near(column(&table, name)[1], -2.0 * share, 1e-4);
    }
    let picture = scratch.read("run/charts/schedule.svg");
    assert!(picture.contains(">&lt;b&gt;night<") && picture.contains(">3 others<"));
    assert!(
        picture.contains(">-100<"),
        "a far bound must not set the scale"
    );
    assert!(scratch.read("run/charts/bytes.svg").contains("0 kB<"));

    scratch.run("qdpj report run").expect(0);
    assert_eq!(scratch.read("run/charts/schedule.svg"), picture);
}
