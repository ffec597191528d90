//! Tells systemd that the worker is ready, that it is well, and that it stops.

use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;

use crate::WorkerControl;

const TICK: Duration = Duration::from_millis(100);

pub(super) fn report_on(worker: WorkerControl) {
    if std::env::var_os("NOTIFY_SOCKET").is_none() {
        return;
    }
    if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
        return log::warn!("Cannot tell systemd that the worker is ready: {error}");
    }
    let (interval, mut next) =
        (sd_notify::watchdog_enabled().map(|limit| limit / 3), Instant::now());
    thread::spawn(move || {
        loop {
            if worker.is_stopping() {
                report_stop();
            }
            if let Some(interval) = interval
                && Instant::now() >= next
                && worker.is_healthy()
            {
                let _ = sd_notify::notify(&[NotifyState::Watchdog]);
                next = Instant::now() + interval;
            }
            thread::sleep(TICK);
        }
    });
}

pub(super) fn report_stop() {
    static STOP: Once = Once::new();
    STOP.call_once(|| drop(sd_notify::notify(&[NotifyState::Stopping])));
}
