//! What the command line says of itself: completions, the man page and `config`.

use std::io::Write;

use clap_complete::Shell;
use clap_mangen::Man;
use serde_json::json;

use super::failure::{CommandResult, Failure};
use super::{parse, terminal};
use crate::Config;
use crate::text::{is_plain_word, program};

pub(super) fn completions(shell: Shell, out: &mut dyn Write) -> CommandResult {
    let name = program();
    if name.split_once(' ').is_some_and(|(application, _)| is_plain_word(application)) {
        return Err(Failure::WrongCall(format!(
            "{name} is a subcommand, and a completion script is for a whole program: make one from \
             that program's own parser"
        )));
    }
    if !is_plain_word(name) {
        return Err(Failure::WrongCall(format!(
            "a completion script cannot be for the name {name}: rename or link this program, so \
             that its name has only letters, digits, dots, - and _"
        )));
    }
    // clap's script for bash completes nothing after the command when the name has a hyphen. So it
    // is made for a name without one, and bound to ours.
    let stand_in = if shell == Shell::Bash { name.replace('-', "_") } else { name.to_owned() };
    // It panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut parse::command(false), &stand_in, &mut script);
    let [from, to] = [&*stand_in, name].map(|name| format!(" -o default {name}\n"));
    Ok(out.write_all(String::from_utf8_lossy(&script).replace(&from, &to).as_bytes())?)
}

/// One page, with a section for each command.
pub(super) fn man(out: &mut dyn Write) -> CommandResult {
    let command = parse::command(false).disable_help_subcommand(true);
    // Unlike its text, the arguments of roff's macros are not escaped for us.
    let title = program().replace(['\\', '"'], "_");
    let page = Man::new(command.clone())
        .title(&title)
        .source(concat!("delayed_job ", env!("CARGO_PKG_VERSION")));
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;
    page.render_extra_section(out)?;
    for own in command.get_subcommands() {
        let page = Man::new(own.clone().bin_name(format!("{} {}", program(), own.get_name())));
        let mut text = Vec::new();
        page.render_synopsis_section(&mut text)?;
        page.render_description_section(&mut text)?;
        // These have the flags of `work` and `start`.
        if !["workoff", "stop", "restart", "status", "run", "config"].contains(&own.get_name()) {
            page.render_options_section(&mut text)?;
        }
        if own.get_after_help().is_some() {
            page.render_extra_section(&mut text)?;
        }
        let text = String::from_utf8_lossy(&text)
            .replace(".SH EXTRA\nExamples:", ".SS EXAMPLES")
            .replace("\n.SH ", "\n.SS ");
        let heading = format!("{title} {}", own.get_name()).to_uppercase();
        write!(out, ".SH \"{heading}\"\n{text}")?;
    }
    Ok(())
}

pub(super) fn config(config: &Config, as_json: bool, out: &mut dyn Write) -> CommandResult {
    super::logging::begin(config, None);
    config.log_warnings();
    config.require_resolved("credentials")?;
    config.require_resolved("replica_url")?;
    let settings = config.describe().into_iter();
    if as_json {
        let object: serde_json::Map<_, _> = settings
            .map(|(key, value, origin)| (key, json!({"value": value, "from": origin.to_string()})))
            .collect();
        return Ok(writeln!(out, "{}", json!(object))?);
    }
    let rows = settings
        .map(|(key, value, origin)| [key, value.unwrap_or_else(|| "-".into()), origin.to_string()]);
    terminal::table(out, ["setting", "value", "from"], rows)
}
