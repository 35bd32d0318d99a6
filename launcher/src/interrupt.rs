//! Turns Ctrl-C, SIGTERM and the end of a parent process into a flag. A run waits for the flag or
//! looks at it, and then stops in good order.

use std::sync::OnceLock;
use std::time::Duration;

use qdpj_core::status::Status;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

/// This many signals end the process at once, in case the orderly stop hangs.
const SIGNALS_TO_EXIT: usize = 3;
/// The Python package puts its process id here, so that no run outlives a killed interpreter.
const PARENT_VARIABLE: &str = "QDPJ_STOP_WITH";
const PARENT_INTERVAL: Duration = Duration::from_millis(200);

static FLAG: OnceLock<watch::Sender<bool>> = OnceLock::new();

/// The flag. From the first call on, a signal raises it instead of ending the process.
fn flag() -> &'static watch::Sender<bool> {
    FLAG.get_or_init(|| {
        let flag = watch::Sender::new(false);
        // A failure to listen is no reason to refuse the run.
        let _ = listen(flag.clone());
        watch_parent(flag.clone());
        flag
    })
}

/// Listens for signals on a thread of its own, since not every backend has a runtime.
fn listen(flag: watch::Sender<bool>) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    // The handlers are installed before the thread starts, so that they are in place on return.
    let context = runtime.enter();
    let mut interrupts = signal(SignalKind::interrupt())?;
    let mut terminations = signal(SignalKind::terminate())?;
    drop(context);
    let wait = async move {
        // The first signal raises the flag. The loop ends only if the user insists.
        for _ in 0..SIGNALS_TO_EXIT {
            tokio::select! { _ = interrupts.recv() => {}, _ = terminations.recv() => {} }
            flag.send_replace(true);
        }
        std::process::exit(Status::Interrupted.exit_status().into());
    };
    std::thread::Builder::new()
        .spawn(move || runtime.block_on(wait))
        .map(drop)
}

fn watch_parent(flag: watch::Sender<bool>) {
    let given = std::env::var(PARENT_VARIABLE).ok();
    let Some(parent) = given.and_then(|id| id.parse::<u32>().ok()) else {
        return;
    };
    let _ = std::thread::Builder::new().spawn(move || {
        // When a parent ends, its children get another parent.
        while std::os::unix::process::parent_id() == parent {
            std::thread::sleep(PARENT_INTERVAL);
        }
        flag.send_replace(true);
    });
}

/// From here on, a signal lets the run stop in good order.
pub fn catch_signals() {
    flag();
}

/// Whether the run was told to stop. Before [`catch_signals`], a signal ends the process instead.
pub fn is_raised() -> bool {
    FLAG.get().is_some_and(|flag| *flag.borrow())
}

/// Waits until the run is told to stop.
pub async fn raised() {
    let _ = flag().subscribe().wait_for(|&is_raised| is_raised).await;
}
