//! How a command fails: one line, and an exit code.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::{ContextKind, ErrorKind};

use crate::{Error, text};

pub(super) type CommandResult<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub(super) enum Failure {
    WrongCall(String),
    Other(String),
    /// Help or the version, which clap hands back as an error.
    Help(clap::Error),
    /// Whoever read the output has had enough.
    ClosedPipe,
    /// All has been said, and this is the exit code.
    #[cfg(unix)]
    Code(u8),
}

impl Failure {
    pub(super) fn report(self) -> ExitCode {
        let (code, message) = match self {
            Self::WrongCall(message) => (2, message),
            Self::Other(message) => (1, message),
            Self::ClosedPipe => return ExitCode::SUCCESS,
            #[cfg(unix)]
            Self::Code(code) => return ExitCode::from(code),
            Self::Help(help) => {
                let _ = help.print();
                return ExitCode::from(if help.use_stderr() { 2 } else { 0 });
            }
        };
        // The message may quote megabytes of input, and its cure comes last.
        let _ = writeln!(io::stderr(), "error: {}", text::one_line(&abridged(&message)));
        ExitCode::from(code)
    }
}

fn abridged(message: &str) -> String {
    if message.len() <= 1_000 {
        return message.to_owned();
    }
    let (head, tail) =
        (message.floor_char_boundary(400), message.floor_char_boundary(message.len() - 400));
    format!("{} ... {}", &message[..head], &message[tail..])
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(_) | Error::InvalidUrl(_) | Error::Encode { .. } => {
                Self::WrongCall(error.to_string())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Other(format!("cannot write the output: {error}")),
        }
    }
}

impl From<clap::Error> for Failure {
    fn from(mut error: clap::Error) -> Self {
        if let ErrorKind::DisplayHelp
        | ErrorKind::DisplayVersion
        | ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand = error.kind()
        {
            return Self::Help(error);
        }
        error.remove(ContextKind::Usage);
        // A URL in the wrong place would be quoted with its password.
        for kind in
            [ContextKind::InvalidArg, ContextKind::InvalidValue, ContextKind::InvalidSubcommand]
        {
            if error.get(kind).is_some_and(|quoted| quoted.to_string().contains("://")) {
                let cure = "a database URL goes after --database-url, or in DATABASE_URL";
                return Self::WrongCall(format!("a URL was given where none is expected: {cure}"));
            }
        }
        let rendered = error.render().to_string();
        let paragraphs = rendered.trim_start_matches("error: ").split("\n\n");
        let mut parts: Vec<String> = paragraphs
            .filter(|paragraph| !paragraph.starts_with("For more information"))
            .map(|paragraph| paragraph.lines().map(str::trim).collect::<Vec<_>>().join(" "))
            .collect();
        if error.kind() != ErrorKind::ValueValidation {
            parts.push("see --help".into());
        }
        Self::WrongCall(parts.join("; "))
    }
}
