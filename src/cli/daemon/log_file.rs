//! `delayed_job.log`, which is the standard output and error of the daemon's processes.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use crate::cli::failure::{CommandResult, Failure};

#[derive(Clone)]
pub(super) struct LogFile(pub PathBuf);

impl LogFile {
    pub(super) fn in_folder(folder: &Path) -> Self {
        Self(folder.join("delayed_job.log"))
    }

    pub(super) fn open(&self) -> CommandResult<File> {
        let made = self.0.parent().map_or(Ok(()), fs::create_dir_all);
        let file = made.and_then(|()| File::options().create(true).append(true).open(&self.0));
        file.map_err(|error| {
            let path = self.0.display();
            Failure::Other(format!("cannot write the log {path}: {error}; check --log-dir"))
        })
    }

    /// Goes over to a new file whenever this one has been moved or deleted.
    pub(super) fn follow_rotation(self) {
        thread::spawn(move || {
            loop {
                thread::sleep(Duration::from_millis(500));
                let (ours, there) = (rustix::fs::fstat(io::stderr()), fs::metadata(&self.0));
                let is_same =
                    ours.is_ok_and(|ours| there.is_ok_and(|there| there.ino() == ours.st_ino));
                if !is_same && let Ok(file) = self.open() {
                    let _ =
                        rustix::stdio::dup2_stdout(&file).and(rustix::stdio::dup2_stderr(&file));
                }
            }
        });
    }

    /// Some of what was written after its first `offset` bytes.
    pub(super) fn since(&self, offset: u64) -> String {
        let mut bytes = Vec::new();
        let _ = File::open(&self.0).and_then(|mut file| {
            file.seek(SeekFrom::Start(offset.max(file.metadata()?.len().saturating_sub(400))))?;
            file.take(400).read_to_end(&mut bytes)
        });
        String::from_utf8_lossy(&bytes).split_whitespace().collect::<Vec<_>>().join(" ")
    }
}
