//! Layers the sources of a setting: its flag, its variable, the config file, and its default.
//!
//! The file's values become clap's defaults, so all three sources share one parser.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use clap::{Arg, ArgAction, Args, Command, FromArgMatches};
use paillierd_config::flags;
use toml::de::DeTable;
use toml::{Table, Value};

use crate::policy::access::{Grant, Role};
use crate::settings::Settings;

/// Where the settings come from, kept so that they can be read again.
pub struct Sources {
    /// The command line, from `serve` on.
    pub arguments: Vec<OsString>,
    pub file: Option<PathBuf>,
}

impl Sources {
    pub fn load(&self) -> Result<Settings> {
        let mut command = command();
        if let Some(path) = &self.file {
            command = add_file(command, path)
                .with_context(|| format!("cannot use the config file {}", path.display()))?;
        }
        let matches = flags::matches(command, &self.arguments).map_err(Error::msg)?;
        let settings = Settings::from_arg_matches(&matches)?;
        settings.check()?;
        Ok(settings)
    }

    /// A role's grants, heeding nothing of the file but their field, which must be there whole.
    pub fn load_grants(&self, role: Role) -> Result<Vec<Grant>> {
        let bytes = fs::read(self.file.as_ref().context("there is no config file")?)?;
        let text = String::from_utf8_lossy(&bytes);
        let (fields, _errors) = DeTable::parse_recoverable(&text);
        let place = fields.get_ref().get(role.setting()).context("it has no such field")?.span();
        // The recovery guesses at a damaged value, so the value is parsed again, strictly.
        let value = text.get(place).unwrap_or_default().parse()?;
        let matches = add_field(command(), role.setting().into(), value)?
            .try_get_matches_from(&self.arguments)?;
        Ok(Settings::from_arg_matches(&matches)?.security.grants(role).into())
    }
}

fn command() -> Command {
    flags::prepare(Settings::augment_args(Command::new("serve")))
}

fn add_file(command: Command, path: &Path) -> Result<Command> {
    let text = String::from_utf8(fs::read(path)?).ok().filter(|text| !text.contains('\0'));
    let text = text.context("TOML must be saved as UTF-8")?;
    // The parser's own report quotes the line, and the path may have led to a key by mistake.
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start)];
        anyhow!("line {}: {}", before.split(|&byte| byte == b'\n').count(), error.message())
    })?;
    table.into_iter().try_fold(command, |command, (field, value)| add_field(command, field, value))
}

fn add_field(command: Command, field: String, value: Value) -> Result<Command> {
    let flag = command.get_arguments().find(|flag| flag.get_id() == &field);
    let Some(flag) = flag.filter(|_| field != "config") else {
        // The path may have led to a key by mistake.
        let is_like_a_field = field.chars().all(|c| c.is_ascii_alphabetic() || "-_".contains(c));
        let field = if is_like_a_field && field.len() <= 40 { &field } else { "..." };
        bail!("unknown field {field:?}; a field is a flag's name with _ in place of -");
    };
    let values = values_for(flag, value).with_context(|| format!("field {field:?}"))?;
    Ok(command.mut_arg(field, |flag| flag.default_values(values)))
}

/// Spells a field's value as it would be on a command line, and checks it.
fn values_for(flag: &Arg, value: Value) -> Result<Vec<String>> {
    let values = match value {
        Value::Array(list) => {
            ensure!(matches!(flag.get_action(), ArgAction::Append), "expected one value");
            list
        }
        single => vec![single],
    };
    let spell = |value| match value {
        Value::String(text) => Ok(text),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Boolean(truth) => Ok(truth.to_string()),
        other => bail!("expected text, a whole number, true or false; found {}", other.type_str()),
    };
    let texts: Vec<String> = values.into_iter().map(spell).collect::<Result<_>>()?;

    let alone = Arg::new("value").num_args(0..).value_parser(flag.get_value_parser().clone());
    let alone = alone.value_delimiter(flag.get_value_delimiter());
    let line = ["", "--"].into_iter().chain(texts.iter().map(String::as_str));
    if let Err(error) = Command::new("").arg(alone).try_get_matches_from(line) {
        let report = flags::describe(error, &Command::new("")).replace(" for '[value]...'", "");
        bail!("{}", report.split("\n\n").next().unwrap_or_default().replace("\n ", ""));
    }
    Ok(texts)
}
