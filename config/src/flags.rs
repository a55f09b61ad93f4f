//! Parses a command line with clap, and holds every flag to the same rules.
//!
//! - No value is echoed, by an error or by `--help`.
//! - A path that may really be a secret is refused, before any message can name it.
//! - An empty variable is an unset one if its setting is a switch or has a default. Any other empty
//!   setting is refused, so that a slip in a template cannot turn off TLS or revocation.

use std::any::TypeId;
use std::env;
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::process;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgMatches, Command, Parser};

use crate::path::{NOT_A_PATH, may_be_secret};

/// In place of [`Parser::parse`].
pub fn parse<T: Parser>() -> T {
    let parsed = matches(prepare(T::command()), env::args_os()).unwrap_or_else(|message| {
        eprintln!("error: {message}");
        process::exit(2)
    });
    T::from_arg_matches(&parsed).expect("clap has checked them against the same type")
}

/// Applies the rules for variables to a command and its subcommands.
pub fn prepare(command: Command) -> Command {
    let prepare_flag = |flag: Arg| {
        let is_empty = flag.get_env().and_then(env::var_os).is_some_and(|value| value.is_empty());
        let flag = flag.hide_env_values(true);
        if is_empty && has_default(&flag) { flag.env(None) } else { flag }
    };
    command.mut_args(prepare_flag).mut_subcommands(prepare)
}

/// Parses `arguments` for a command that has been [prepared](prepare). On `--help` and `--version`
/// it prints them and exits.
pub fn matches(
    mut command: Command,
    arguments: impl IntoIterator<Item: Into<OsString> + Clone>,
) -> Result<ArgMatches, String> {
    match command.try_get_matches_from_mut(arguments) {
        Ok(matches) => check(&command, &matches).map(|()| matches),
        Err(error) if is_help(&error) => error.exit(),
        Err(error) => Err(describe(error, &command)),
    }
}

/// clap's message, without the value that it quotes.
pub fn describe(mut error: clap::Error, command: &Command) -> String {
    let text = |error: &clap::Error, kind| error.get(kind).map(ToString::to_string);
    let argument = text(&error, ContextKind::InvalidArg).unwrap_or_default();
    let quoted = match error.kind() {
        ErrorKind::UnknownArgument if !is_like_a_flag(&argument) => ContextKind::InvalidArg,
        ErrorKind::InvalidSubcommand => ContextKind::InvalidSubcommand,
        _ => ContextKind::InvalidValue,
    };
    let value = text(&error, quoted).unwrap_or_default();
    if !value.is_empty() {
        error.insert(quoted, ContextValue::String(HIDDEN.into()));
        error.remove(ContextKind::Suggested);
    }
    let mut message = error.to_string();
    // The reason comes from the flag's own parser. A shorter value could be one of its words.
    if value.len() >= 8 {
        message = message.replace(&value, HIDDEN);
    }
    if let Some(variable) = variable_behind(&argument, command) {
        let named = format!("'{argument}'");
        message = message.replacen(&named, &format!("{named} (or {})", variable.display()), 1);
    }
    message.trim_start_matches("error: ").trim_end().into()
}

fn check(command: &Command, matches: &ArgMatches) -> Result<(), String> {
    for flag in command.get_arguments() {
        let is_path = flag.get_value_parser().type_id() == TypeId::of::<PathBuf>();
        for value in
            matches.try_get_raw(flag.get_id().as_str()).ok().flatten().into_iter().flatten()
        {
            let why = match flag.get_env() {
                Some(_) if value.is_empty() => "it is empty: give it a value, or leave it out",
                _ if is_path && may_be_secret(value.as_ref()) => NOT_A_PATH,
                _ => continue,
            };
            let variable = flag.get_env().map(|name| format!(" (or {})", name.display()));
            return Err(format!("cannot use '{flag}'{}: {why}", variable.unwrap_or_default()));
        }
    }
    let Some((name, matches)) = matches.subcommand() else { return Ok(()) };
    check(command.find_subcommand(name).expect("clap has just matched it"), matches)
}

/// As the user knows it from `--help`, which also states those that are worked out later.
fn has_default(flag: &Arg) -> bool {
    !flag.get_action().takes_values()
        || !flag.get_default_values().is_empty()
        || flag.get_help().is_some_and(|help| help.to_string().contains("[default: "))
}

/// The variable of the flag that clap shows as `argument`, if it is set.
fn variable_behind<'a>(argument: &str, command: &'a Command) -> Option<&'a OsStr> {
    let long = argument.strip_prefix("--")?.split(' ').next();
    let flag = command.get_arguments().find(|flag| flag.get_long() == long);
    let own = flag.and_then(Arg::get_env).filter(|name| env::var_os(name).is_some());
    own.or_else(|| command.get_subcommands().find_map(|sub| variable_behind(argument, sub)))
}

fn is_like_a_flag(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || "-_".contains(c);
    text.starts_with('-') && (text.len() == 2 || text.chars().all(is_plain))
}

fn is_help(error: &clap::Error) -> bool {
    !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
}

const HIDDEN: &str = "...";
