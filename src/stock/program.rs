//! Runs a program for a job, and sees that it ends when the job or the worker does.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use crate::{Context, JobError, JobResult};

const TAIL_BYTES: usize = 8 * 1024;

pub(super) fn run(mut command: Command, input: Option<String>, ctx: &Context) -> JobResult {
    let name = command.get_program().to_string_lossy().into_owned();
    command
        .env("JOB_ID", ctx.id().to_string())
        .env("JOB_ATTEMPTS", ctx.attempts().to_string())
        .env_remove("JOB_BATCH_ID")
        .envs(ctx.batch_id().map(|id| ("JOB_BATCH_ID", id.to_string())))
        .stdin(if input.is_some() { Stdio::piped() } else { Stdio::null() })
        .stderr(Stdio::piped());
    let warden = Warden::over(&mut command);
    let cannot_run = |error| JobError::untraced(format!("cannot run {name}: {error}"));
    let mut program = Program { child: command.spawn().map_err(cannot_run)?, warden };
    if let Some((mut stdin, input)) = program.child.stdin.take().zip(input) {
        // A program need not read it, and a write could then wait for ever.
        thread::Builder::new()
            .name("jobs-stdin".into())
            .spawn(move || stdin.write_all(input.as_bytes()))?;
    }
    let tail = program.child.stderr.take().map(Tail::follow).transpose()?;

    let mut pause = Duration::from_micros(200);
    let status = loop {
        match program.child.try_wait()? {
            Some(status) => break status,
            None => ctx.sleep(pause).map_err(JobError::untraced)?,
        }
        pause = (pause * 5 / 4).min(Duration::from_millis(50));
    };
    if let Some(warden) = &mut program.warden {
        warden.dismiss();
    }
    if status.success() {
        return Ok(());
    }
    let said = tail.map(Tail::finish).unwrap_or_default();
    // Lists and groups of failures show only the first line.
    let why = match said.trim_end().rsplit_once('\n') {
        Some((_, last)) => format!(": {}\n{said}", crate::text::excerpt(last)),
        None if said.trim().is_empty() => String::new(),
        None => format!(": {said}"),
    };
    Err(JobError::untraced(format!("{name} ended with {status}{why}").trim_end().to_owned()))
}

/// Kills the program when dropped, and then, through the warden, all that it started.
struct Program {
    child: Child,
    warden: Option<Warden>,
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Leads the program's process group, and kills it when its own standard input closes. The system
/// closes that even for a worker that gets SIGKILL.
struct Warden(Child);

impl Warden {
    /// `None` where there is no `/bin/sh`.
    #[cfg(unix)]
    fn over(command: &mut Command) -> Option<Self> {
        use std::os::unix::process::CommandExt;

        let warden = Command::new("/bin/sh")
            .args(["-c", "trap '' HUP INT TERM; read -r _; kill -s KILL 0"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .ok();
        // A group of its own also keeps the terminal's Ctrl-C from cutting the grace period short.
        command.process_group(warden.as_ref().map_or(0, |warden| warden.id().cast_signed()));
        warden.map(Self)
    }

    #[cfg(not(unix))]
    fn over(_: &mut Command) -> Option<Self> {
        None
    }

    /// Spares what a program that ended by itself has left running.
    fn dismiss(&mut self) {
        let _ = self.0.kill();
    }
}

impl Drop for Warden {
    fn drop(&mut self) {
        // Waiting closes its standard input first.
        let _ = self.0.wait();
    }
}

/// The end of what a program writes to standard error.
struct Tail {
    bytes: Arc<Mutex<VecDeque<u8>>>,
    closed: mpsc::Receiver<()>,
}

impl Tail {
    fn follow(mut stderr: ChildStderr) -> std::io::Result<Self> {
        let bytes = Arc::new(Mutex::new(VecDeque::new()));
        let (kept, (open, closed)) = (Arc::clone(&bytes), mpsc::channel());
        thread::Builder::new().name("jobs-stderr".into()).spawn(move || {
            let (_open, mut chunk) = (open, [0; TAIL_BYTES]);
            loop {
                let count = match stderr.read(&mut chunk) {
                    Ok(count @ 1..) => count,
                    Err(error) if error.kind() == std::io::ErrorKind::Interrupted => continue,
                    _ => break,
                };
                let mut kept = kept.lock();
                kept.extend(&chunk[..count]);
                let excess = kept.len().saturating_sub(TAIL_BYTES);
                kept.drain(..excess);
            }
        })?;
        Ok(Self { bytes, closed })
    }

    /// Bytes that are not UTF-8 are shown as `\xNN`.
    fn finish(self) -> String {
        // A process that the program left behind may keep the pipe open for ever.
        let _ = self.closed.recv_timeout(Duration::from_secs(1));
        let mut bytes = self.bytes.lock();
        let chunks = bytes.make_contiguous().utf8_chunks();
        chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())).collect()
    }
}
