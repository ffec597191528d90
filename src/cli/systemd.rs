//! Tells systemd that the worker is ready, that it is well, and that it stops.

use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::Once;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use crate::WorkerControl;

const TICK: Duration = Duration::from_millis(100);

pub(super) fn report_on(worker: WorkerControl) {
    match notify("READY=1") {
        Ok(true) => {}
        Ok(false) => return,
        Err(error) => return log::warn!("Cannot tell systemd that the worker is ready: {error}"),
    }
    let (interval, mut next) = (watchdog_limit().map(|limit| limit / 3), Instant::now());
    thread::spawn(move || {
        loop {
            if worker.is_stopping() {
                report_stop();
            }
            if let Some(interval) = interval
                && Instant::now() >= next
                && worker.is_healthy()
            {
                let _ = notify("WATCHDOG=1");
                next = Instant::now() + interval;
            }
            thread::sleep(TICK);
        }
    });
}

pub(super) fn report_stop() {
    static STOP: Once = Once::new();
    STOP.call_once(|| drop(notify("STOPPING=1")));
}

fn watchdog_limit() -> Option<Duration> {
    let number = |name| env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    number("WATCHDOG_USEC").filter(|_| is_ours).map(Duration::from_micros)
}

/// False when nobody has asked to be told.
fn notify(state: &str) -> io::Result<bool> {
    let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
        return Ok(false);
    };
    let address = match name.as_encoded_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => {
            <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?
        }
        _ => SocketAddr::from_pathname(&name)?,
    };
    let socket = UnixDatagram::unbound()?;
    // A supervisor that has stopped reading must not hold up a stop.
    socket.set_write_timeout(Some(Duration::from_secs(5)))?;
    socket.send_to_addr(format!("{state}\n").as_bytes(), &address).map(|_| true)
}
