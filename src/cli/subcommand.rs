//! Our commands, under one subcommand of the application's own parser.

use std::ffi::OsString;
use std::fmt;
use std::process::ExitCode;

use super::{dispatch, parse};
use crate::{App, Config};

/// The whole command line, as a subcommand of your own clap parser: `shop jobs work`.
///
/// ```no_run
/// use clap::Parser;
/// # use delayed_job::{App, stock::Noop as Newsletter};
///
/// #[derive(Parser)]
/// enum Shop {
///     /// Serve the shop
///     Serve,
///     /// Work and inspect the job queue
///     Jobs(delayed_job::cli::Commands),
/// }
///
/// fn main() -> std::process::ExitCode {
///     match Shop::parse() {
///         Shop::Serve => std::process::ExitCode::SUCCESS,
///         Shop::Jobs(commands) => commands.run(App::new().job::<Newsletter>()),
///     }
/// }
/// ```
// The words are parsed later, so that none of our flags can clash with a global one of theirs.
#[derive(Clone, clap::Args)]
#[command(disable_help_flag = true, about = None, long_about = None)]
pub struct Commands {
    /// A command such as `work`, with its flags; `--help` lists them all
    #[arg(id = "delayed_job_command", value_name = "COMMAND")]
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    words: Vec<OsString>,
    #[arg(skip)]
    default_url: Option<String>,
}

impl Commands {
    /// The database for when no flag, variable or file names one, in place of `jobs.sqlite3`.
    #[must_use]
    pub fn default_database_url(self, url: impl Into<String>) -> Self {
        Self { default_url: Some(url.into()), ..self }
    }

    /// The database that the command will use, for the pool that your jobs share. For a call that
    /// only prints help, or that [`run`](Self::run) will refuse, it is `DATABASE_URL` or the default.
    pub fn database_url(&self) -> String {
        let config = parse::parse(&self.with_program(), self.default_url.is_some())
            .ok()
            .and_then(|(args, flags)| Config::gather(args.config, args.environment, flags).ok());
        // The caller's pool must still take it, or the help or the refusal would never be printed.
        let of_variable = config.is_none().then(Config::database_url_of_variable).flatten();
        let default = of_variable.or(self.default_url.clone());
        let config = config.or_else(|| Config::defaults().ok());
        let config = config.and_then(|it| it.or_database_url(default.as_deref()).ok());
        config.and_then(|config| config.values.database_url).unwrap_or_default()
    }

    fn with_program(&self) -> Vec<OsString> {
        let program = std::env::args_os().next().unwrap_or_default();
        [program].into_iter().chain(self.words.iter().cloned()).collect()
    }

    /// Runs the command, as [`main`](super::main) does. Return its result from `main`: the worker
    /// counts on the process ending.
    pub fn run(self, app: App) -> ExitCode {
        let all = Vec::from_iter(std::env::args_os());
        let subcommand = all.strip_suffix(&*self.words).and_then(|before| before.get(1..)?.last());
        dispatch::name_program(all.first(), subcommand.and_then(|word| word.to_str()));
        dispatch::run(app, &self.with_program(), self.default_url.as_deref())
    }

    /// As [`run`](Self::run), for an async `main`. Async jobs can use its pools.
    #[cfg(feature = "tokio")]
    pub async fn run_async(self, app: App) -> ExitCode {
        crate::runtime::spawn_blocking(|| self.run(app)).await
    }
}

/// The words may hold a password.
impl fmt::Debug for Commands {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Commands").finish_non_exhaustive()
    }
}
