//! The stock `jobs` binary.

fn main() -> std::process::ExitCode {
    delayed_job::cli::main(delayed_job::App::new())
}
