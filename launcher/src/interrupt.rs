//! Ctrl-C and SIGTERM, as a flag that a run can wait for or look at.

use std::sync::OnceLock;

use qdpj_core::status::Status;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

/// So many signals end the process, should stopping in good order hang.
const SIGNALS_TO_EXIT: usize = 3;

/// From the first call on, a signal raises the flag and no longer ends the process.
fn flag() -> &'static watch::Sender<bool> {
    static FLAG: OnceLock<watch::Sender<bool>> = OnceLock::new();
    FLAG.get_or_init(|| {
        let flag = watch::Sender::new(false);
        let _ = listen(flag.clone());
        flag
    })
}

fn listen(flag: watch::Sender<bool>) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let context = runtime.enter();
    let mut interrupts = signal(SignalKind::interrupt())?;
    let mut terminations = signal(SignalKind::terminate())?;
    drop(context);
    let wait = async move {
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

/// From here on, a signal lets the run stop in good order.
pub fn catch_signals() {
    flag();
}

pub fn is_raised() -> bool {
    *flag().borrow()
}

pub async fn raised() {
    let _ = flag().subscribe().wait_for(|&is_raised| is_raised).await;
}
